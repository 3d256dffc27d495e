package main

import (
	"strings"

	"github.com/urfave/cli/v2"

	"sxfs/cmd/sxfs/internal/terminal"
	"sxfs/raid"
)

func setCommand(out *terminal.Console) *cli.Command {
	return &cli.Command{
		Name:        "set",
		Usage:       "give a mounted array a name",
		ArgsUsage:   "MOUNTPOINT name=NAME",
		Description: "An empty NAME removes the name.",
		Flags:       []cli.Flag{jsonFlag()},
		Action:      func(c *cli.Context) error { return set(c, out) },
	}
}

func set(c *cli.Context, out *terminal.Console) error {
	setting, name, assigns := strings.Cut(c.Args().Get(1), "=")
	switch {
	case c.NArg() != 2 || !assigns:
		return usageError(c, "give a mount point, and then name=NAME")
	case !strings.EqualFold(setting, "name"):
		return usageError(c, "there is no setting %q; the only one is name", setting)
	}
	if err := raid.CheckName(name); err != nil && name != "" {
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
	if err := t.mount.Rename(name); err != nil {
		return err
	}
	out.Result(struct {
		ID   string `json:"id"`
		Name string `json:"name"`
	}{before.ID, name}, func(p *terminal.Page) {
		if name == "" {
			p.Line("The array has no name now. Its id is %s.", before.ID)
		} else {
			p.Line("The array is now called %s.", name)
		}
		if before.Name != "" && before.Name != name {
			p.Line("If /etc/fstab or a file in /etc/sxfs has the old name, %s, change it there too.", before.Name)
		}
	})
	return nil
}
