package main

import (
	"strings"

	"github.com/urfave/cli/v2"

	"sxfs/cmd/sxfs/internal/terminal"
	"sxfs/raid"
)

// A setting is what set can change.
type setting struct {
	check func(value string) error
	apply func(out *terminal.Console, t target, value string) error
	// tell says what has changed.
	tell func(p *terminal.Page, before, after raid.Status)
}

var settingsByName = map[string]setting{
	"name":     {checkNewName, func(_ *terminal.Console, t target, name string) error { return t.mount.Rename(name) }, tellName},
	"compress": {raid.CheckCompression, setCompression, tellCompression},
}

func setCommand(out *terminal.Console) *cli.Command {
	return &cli.Command{
		Name:      "set",
		Usage:     "change the name or the compression of a mounted array",
		ArgsUsage: "MOUNTPOINT name=NAME | compress=zstd[:LEVEL] | compress=none",
		Description: "An empty NAME removes the name. A LEVEL is from 1, the fastest and the default, to 19.\n" +
			"Compression applies to new writes; sxfs defrag brings old files to it.",
		Flags:  []cli.Flag{jsonFlag()},
		Action: func(c *cli.Context) error { return set(c, out) },
	}
}

func set(c *cli.Context, out *terminal.Console) error {
	name, value, assigns := strings.Cut(c.Args().Get(1), "=")
	s, known := settingsByName[strings.ToLower(name)]
	switch {
	case c.NArg() != 2 || !assigns:
		return usageError(c, "give a mount point, and then name=NAME, compress=zstd or compress=none")
	case !known:
		return usageError(c, "there is no setting %q; the settings are name and compress", name)
	}
	if err := s.check(value); err != nil {
		return usageError(c, "%v", err)
	}
	t, err := findMount(c)
	if err != nil {
		return err
	}
	before, err := t.mount.Status()
	if err != nil {
		return err
	}
	if err := s.apply(out, t, value); err != nil {
		return err
	}
	after, err := t.mount.Status()
	if err != nil {
		return err
	}
	out.Result(struct {
		ID          string `json:"id"`
		Name        string `json:"name"`
		Compression string `json:"compression"`
	}{after.ID, after.Name, after.Compression}, func(p *terminal.Page) { s.tell(p, before, after) })
	return nil
}

func checkNewName(name string) error {
	if name == "" {
		return nil
	}
	return raid.CheckName(name)
}

func tellName(p *terminal.Page, before, after raid.Status) {
	if after.Name == "" {
		p.Line("The array has no name now. Its id is %s.", after.ID)
	} else {
		p.Line("The array is now called %s.", after.Name)
	}
	if before.Name != "" && before.Name != after.Name {
		p.Line("If /etc/fstab or a file in /etc/sxfs has the old name, %s, change it there too.", before.Name)
	}
}

func setCompression(out *terminal.Console, t target, value string) error {
	featureAdded, err := t.mount.SetCompression(value)
	if featureAdded {
		out.Note("compression is now turned on for this array, so earlier releases of sxfs will refuse it")
	}
	return err
}

func tellCompression(p *terminal.Page, _, after raid.Status) {
	if after.Compression == "none" {
		p.Line("New writes are not compressed.")
	} else {
		p.Line("New writes are compressed with %s.", after.Compression)
	}
	p.Line("To bring the files that are there to that too, run sxfs defrag on them.")
}
