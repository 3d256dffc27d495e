package main

import (
	"github.com/urfave/cli/v2"

	"sxfs/raid"
)

func createCommand(out *console) *cli.Command {
	return &cli.Command{
		Name:      "create",
		Usage:     "make an array out of empty disks",
		ArgsUsage: "DISK...",
		Flags: []cli.Flag{
			&cli.IntFlag{Name: "parity", Usage: "survive the loss of any `M` disks", DefaultText: "2, or 1 for two disks"},
			&cli.IntFlag{Name: "width", Usage: "spread each stripe over `N` disks", DefaultText: "all, up to 32"},
			&cli.StringFlag{Name: "code", Usage: "use the erasure code `NAME`: scode, twotone or cauchy", DefaultText: "scode where it fits"},
			&cli.IntFlag{Name: "word-size", Usage: "use twotone with words of `BYTES`: 64, or 4096 for rebuilds that read less", DefaultText: "64"},
			diskSizeFlag(),
			&cli.StringSliceFlag{Name: "spare", Usage: "keep `DISK` ready for a rebuild", KeepSpace: true},
			overwriteFlag(),
			indexFlag(),
		},
		Action: func(c *cli.Context) error { return create(c, out) },
	}
}

func create(c *cli.Context, out *console) error {
	if !c.Args().Present() {
		return usageError(c, "name the disks of the new array")
	}
	disks, err := absolutePaths(c, c.Args().Slice())
	if err != nil {
		return err
	}
	options, err := createOptions(c)
	if err != nil {
		return err
	}
	created, err := raid.Create(disks, options)
	if err != nil {
		return err
	}
	out.warn(created.Warnings)
	out.result(created, func(p *page) {
		p.line("Created an array on %s: %s.", count(len(disks), "disk"), layout(created.Code, created.Width, created.Parity))
		p.line("It holds about %s and survives the loss of any %s.", size(created.UsableBytes), count(created.Parity, "disk"))
		p.list("Next", []string{"sxfs mount " + shellWords(append(disks, options.Spares...)) + " MOUNTPOINT"})
	})
	return nil
}

func createOptions(c *cli.Context) (o raid.CreateOptions, err error) {
	o = raid.CreateOptions{Parity: c.Int("parity"), Width: c.Int("width"), Code: c.String("code"), Force: c.Bool("force")}
	if err := checkLayoutFlags(c); err != nil {
		return o, err
	}
	if o.WordSize = c.Int("word-size"); c.IsSet("word-size") && o.WordSize < 1 {
		return o, usageError(c, "--word-size must be 64 or 4096")
	}
	if o.DiskSize, err = diskSize(c); err != nil {
		return o, err
	}
	o.Spares, err = absolutePaths(c, c.StringSlice("spare"))
	return o, err
}
