package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"sxfs/cmd/sxfs/internal/human"
	"sxfs/cmd/sxfs/internal/report"
	"sxfs/cmd/sxfs/internal/terminal"
	"sxfs/raid"
)

func createCommand(out *terminal.Console) *cli.Command {
	return &cli.Command{
		Name:      "create",
		Usage:     "make an array out of empty disks",
		ArgsUsage: "DISK...",
		Description: "A DISK is a directory, an image file or a block device. Disks may have different sizes.\n" +
			"Files are cut into stripes. A stripe lies on WIDTH disks, and survives the loss of PARITY of them.",
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "name", Usage: "call the array `NAME`, for mount --array and fstab"},
			&cli.IntFlag{Base: 10, Name: "parity", Usage: "survive the loss of any `M` disks", DefaultText: "2, or 1 for two disks"},
			&cli.IntFlag{Base: 10, Name: "width", Usage: "spread each stripe over `N` disks", DefaultText: "all, up to 32"},
			&cli.StringFlag{Name: "code", Usage: "use the erasure code `NAME`: scode, twotone or cauchy", DefaultText: "scode where it fits"},
			&cli.IntFlag{Base: 10, Name: "word-size", Usage: "use twotone with words of `BYTES`: 64, or 4096 for rebuilds that read less", DefaultText: "64"},
			&cli.StringFlag{Name: "compress", Usage: "compress data with `METHOD`: zstd, or zstd:LEVEL with a level from 1 to 19", DefaultText: "none"},
			switchFlag("encrypt", "encrypt all data and names, and ask for a passphrase"),
			fileFlag("key-file", "encrypt, with the key in `FILE` in place of a passphrase"),
			diskSizeFlag(),
			&cli.StringSliceFlag{Name: "spare", Usage: "keep `DISK` empty, as a hot spare", KeepSpace: true},
			overwriteFlag(),
			yesFlag(),
			switchFlag("dry-run", "say what would be made, and change nothing"),
			indexFlag(),
		},
		Action: func(c *cli.Context) error { return create(c, out) },
	}
}

func create(c *cli.Context, out *terminal.Console) error {
	if !c.Args().Present() {
		return usageError(c, "name the disks of the new array")
	}
	options, err := createOptions(c)
	if err != nil {
		return err
	}
	disks, err := newPaths(c, c.Args().Slice())
	if err != nil {
		return err
	}
	if err := vetNewDisks(c, out, slices.Concat(c.Args().Slice(), c.StringSlice("spare")), nil); err != nil {
		return err
	}
	options.Key, err = firstKey(c, out, disks, options)
	if err != nil {
		return err
	}
	created, err := raid.Create(disks, options)
	if err != nil {
		return err
	}
	out.Warn(created.Warnings)
	all := slices.Concat(disks, options.Spares)
	if index, err := indexFolder(c, ""); err == nil && !options.DryRun { // without a folder, the mount will ask for one
		remember(out, index, created.ID, all)
	}
	out.Result(created, func(p *terminal.Page) {
		verb := "Created"
		if options.DryRun {
			verb = "Would create"
		}
		what := "an array"
		if options.Name != "" {
			what = "the array " + options.Name
		}
		p.Line("%s %s on %s: %s.", verb, what, human.Count(len(disks), "disk"), report.Layout(created.Code, created.Width, created.Parity))
		p.Line("It holds about %s and survives the loss of any %s.", human.Size(created.UsableBytes), human.Count(created.Parity, "disk"))
		if options.Compression != "" && !strings.EqualFold(options.Compression, "none") {
			p.Line("It is compressed with %s, so earlier releases of sxfs will refuse it.", strings.ToLower(options.Compression))
		}
		if options.Key != nil {
			p.Line("It is encrypted. If you lose the key, all data is lost, and nobody can recover it.")
		}
		p.List("Why", reasons(created, options, len(disks)))
		mount := "sxfs mount "
		if c.IsSet("key-file") {
			mount += "--key-file " + human.ShellWords([]string{c.String("key-file")}) + " "
		}
		if options.DryRun {
			p.List("Next", []string{"Nothing was changed. To make it, run the same command without --dry-run."})
		} else if options.Name != "" {
			p.List("Next", []string{mount + "--array " + options.Name + " MOUNTPOINT"})
		} else {
			p.List("Next", []string{mount + human.ShellWords(all) + " MOUNTPOINT"})
		}
	})
	return nil
}

// reasons says why each part of the layout is as it is.
func reasons(created raid.Created, o raid.CreateOptions, disks int) []string {
	const asked = "as you asked"
	parity, width, code := asked, asked, asked
	switch {
	case o.Parity != 0:
	case created.Parity == 1:
		parity = "the most that a width of 2 allows"
	default:
		parity = "a bad sector during a rebuild then loses no data"
	}
	switch {
	case o.Width != 0:
	case created.Width == disks:
		width = "each stripe uses all disks, which gives the most space"
	default:
		width = "the largest default, since wider stripes make rebuilds slower"
	}
	switch {
	case o.Code != "" || o.WordSize != 0:
	case created.Code == "scode":
		code = "this code fits the width and parity, and reads 25% less in a rebuild"
	default:
		code = "the fastest code that fits; scode needs parity 2 and a width of 3-7, 10-13 or 16-19"
	}
	return []string{
		fmt.Sprintf("parity %d: %s", created.Parity, parity),
		fmt.Sprintf("width %d: %s", created.Width, width),
		fmt.Sprintf("%s: %s", created.Code, code),
	}
}

func createOptions(c *cli.Context) (o raid.CreateOptions, err error) {
	o = raid.CreateOptions{Parity: c.Int("parity"), Width: c.Int("width"), Code: c.String("code"), Force: c.Bool("force"), DryRun: c.Bool("dry-run")}
	if err := checkLayoutFlags(c); err != nil {
		return o, err
	}
	o.Name = c.String("name")
	if err := raid.CheckName(o.Name); err != nil && c.IsSet("name") {
		return o, usageError(c, "%v", err)
	}
	o.Compression = c.String("compress")
	if err := raid.CheckCompression(o.Compression); err != nil && c.IsSet("compress") {
		return o, usageError(c, "%v", err)
	}
	o.WordSize = c.Int("word-size")
	if c.IsSet("word-size") && o.WordSize < 1 {
		return o, usageError(c, "--word-size must be 64 or 4096")
	}
	o.DiskSize, err = diskSize(c)
	if err != nil {
		return o, err
	}
	o.Spares, err = newPaths(c, c.StringSlice("spare"))
	return o, err
}
