package main

import (
	"slices"

	"github.com/urfave/cli/v2"

	"sxfs/cmd/sxfs/internal/report"
	"sxfs/cmd/sxfs/internal/terminal"
	"sxfs/fs"
	"sxfs/raid"
)

func listCommand(out *terminal.Console) *cli.Command {
	return &cli.Command{
		Name:      "list",
		Usage:     "find arrays, mounted or not, and show their disks",
		ArgsUsage: "[PATH...]",
		Description: "With no PATH, it searches the globs in SXFS_SEARCH, one on each line. Without those, it searches all\n" +
			"block devices, the directory sxfs in the top of each local filesystem, and the disks of earlier mounts.\nIt only reads.",
		Flags:  []cli.Flag{jsonFlag(), indexFlag()},
		Action: func(c *cli.Context) error { return list(c, out) },
	}
}

func list(c *cli.Context, out *terminal.Console) error {
	if slices.Contains(c.Args().Slice(), "") {
		return usageError(c, "a path is empty")
	}
	index, err := indexFolder(c, "")
	if err != nil {
		return err
	}
	found, err := searchFor(c.Args().Slice(), index)
	if err != nil {
		return err
	}
	out.Warn(found.warnings)
	arrays := []report.Listed{}
	for _, a := range found.arrays {
		listed := report.Listed{ID: a.ID, Name: a.Name, State: a.State, Disks: a.Disks, Problems: []string{}, Encrypted: a.Encrypted}
		if a.Refusal != nil {
			listed.Problems = append(listed.Problems, a.Refusal.Error())
		}
		mount, status, err := mountOf(a)
		if err != nil {
			listed.Problems = append(listed.Problems, err.Error())
		} else if mount != nil {
			listed.Name, listed.State, listed.MountPoint, listed.Disks = status.Name, status.State, mount.MountPoint(), status.Disks
		}
		arrays = append(arrays, listed)
	}
	out.Result(struct {
		Arrays []report.Listed `json:"arrays"`
	}{arrays}, func(p *terminal.Page) {
		if len(arrays) == 0 {
			p.Line("No array was found%s.", found.scope())
		}
		report.List(p, arrays)
	})
	return nil
}

// mountOf finds the mount that uses an array's disks, and not a clone's. It returns nil if there is none.
func mountOf(a raid.Found) (mount *fs.Client, status raid.Status, err error) {
	mounts, err := fs.Mounts(a.ID)
	for _, mount := range mounts {
		status, err = mount.Status()
		inUse := func(path string) bool {
			seen, _ := raid.Find(append(diskPaths(status), path), false) // which takes two names of a disk for one
			return len(seen) == 1 && seen[0].Refusal == nil
		}
		named := func(path string) bool { return slices.Contains(diskPaths(status), path) }
		if err == nil && status.ID == a.ID && (slices.ContainsFunc(a.Paths, named) || len(a.Paths) > 0 && inUse(a.Paths[0])) {
			return mount, status, nil
		}
	}
	return nil, raid.Status{}, err
}
