package main

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"sxfs/cmd/sxfs/internal/human"
	"sxfs/cmd/sxfs/internal/terminal"
	"sxfs/fs"
	"sxfs/raid"
)

func diskCommand(out *terminal.Console) *cli.Command {
	return &cli.Command{
		Name:        "disk",
		Usage:       "add, remove and replace the disks of a mounted array",
		ArgsUsage:   "add|remove|replace|cancel MOUNTPOINT ...",
		Description: "A disk of the array is named by its path, or by the id that status shows.",
		Subcommands: []*cli.Command{{
			Name:      "add",
			Usage:     "add disks, for more space or as hot spares",
			ArgsUsage: "MOUNTPOINT DISK...",
			Flags:     jobFlags(switchFlag("spare", "keep the disks empty, as hot spares"), diskSizeFlag(), overwriteFlag(), yesFlag()),
			Action:    func(c *cli.Context) error { return addDisks(c, out) },
		}, {
			Name:      "remove",
			Usage:     "move a disk's data to the other disks, and take it out of the array",
			ArgsUsage: "MOUNTPOINT DISK",
			Flags:     jobFlags(),
			Action:    func(c *cli.Context) error { return removeDisk(c, out) },
		}, {
			Name:  "replace",
			Usage: "swap a disk for a new one or a spare",
			Description: "While OLD still works, its data is copied, so the array keeps its full redundancy. Leave OLD attached until the end.\n" +
				"If OLD is dead, its data is rebuilt, as by sxfs rebuild --onto NEW.",
			ArgsUsage: "MOUNTPOINT OLD NEW",
			Flags:     jobFlags(diskSizeFlag(), overwriteFlag(), yesFlag()),
			Action:    func(c *cli.Context) error { return replaceDisk(c, out) },
		}, {
			Name:      "cancel",
			Usage:     "cancel any running add, remove, replace or reshape",
			ArgsUsage: "MOUNTPOINT",
			Flags:     jobFlags(),
			Action: func(c *cli.Context) error {
				if c.NArg() != 1 {
					return usageError(c, "name one mount point")
				}
				return cancelChanges(c, out)
			},
		}},
		Action: func(c *cli.Context) error { return usageError(c, "follow disk with add, remove, replace or cancel") },
	}
}

func addDisks(c *cli.Context, out *terminal.Console) error {
	if c.NArg() < 2 {
		return usageError(c, "name a mount point and the disks to add")
	}
	paths, options, err := newDisks(c, c.Args().Tail())
	if err != nil {
		return err
	}
	noun := "disk"
	if options.Spare {
		noun = "spare"
	}
	return runChange(c, out, change{
		name: "addition",
		run: func(ctx context.Context, mount *fs.Client, progress func(raid.Progress)) (raid.RebuildReport, error) {
			return mount.AddDisks(ctx, paths, options, progress)
		},
		done:    func(raid.Status) string { return fmt.Sprintf("Added %s.", human.Count(len(paths), noun)) },
		vet:     func(t target) error { return t.vet(c, out, c.Args().Tail()) },
		ofDisks: true,
	})
}

func removeDisk(c *cli.Context, out *terminal.Console) error {
	if c.NArg() != 2 {
		return usageError(c, "name a mount point and one disk to remove")
	}
	old := c.Args().Get(1)
	return runChange(c, out, change{
		name: "removal",
		run: func(ctx context.Context, mount *fs.Client, progress func(raid.Progress)) (raid.RebuildReport, error) {
			name, err := identify(c, mount, old)
			if err != nil {
				return raid.RebuildReport{}, err
			}
			return mount.RemoveDisk(ctx, name, progress)
		},
		done:    func(raid.Status) string { return fmt.Sprintf("Removed %s.", old) },
		ofDisks: true,
	})
}

func replaceDisk(c *cli.Context, out *terminal.Console) error {
	if _, err := diskSize(c); err != nil { // which may explain an argument too many
		return err
	}
	if c.NArg() != 3 {
		return usageError(c, "name a mount point, the old disk and the new one")
	}
	old, fresh := c.Args().Get(1), c.Args().Get(2)
	paths, options, err := newDisks(c, []string{fresh})
	if err != nil {
		return err
	}
	return runChange(c, out, change{
		name: "replacement",
		run: func(ctx context.Context, mount *fs.Client, progress func(raid.Progress)) (raid.RebuildReport, error) {
			name, err := identify(c, mount, old)
			if err != nil {
				return raid.RebuildReport{}, err
			}
			return mount.ReplaceDisk(ctx, name, paths[0], options, progress)
		},
		done:    func(raid.Status) string { return fmt.Sprintf("Replaced %s with %s.", old, fresh) },
		vet:     func(t target) error { return t.vet(c, out, []string{fresh}) },
		ofDisks: true,
	})
}

func newDisks(c *cli.Context, args []string) (paths []string, o raid.AddOptions, err error) {
	o = raid.AddOptions{Spare: c.Bool("spare"), Force: c.Bool("force")}
	o.DiskSize, err = diskSize(c)
	if err != nil {
		return nil, o, err
	}
	paths, err = newPaths(c, args)
	return paths, o, err
}

// identify turns the user's name for a disk into an id or an absolute path.
func identify(c *cli.Context, mount *fs.Client, name string) (string, error) {
	paths, err := absolutePaths(c, []string{name})
	if err != nil {
		return "", err
	}
	status, err := mount.Status()
	return diskName(status.Disks, name, paths[0]), err
}

// diskName reads a name as a path that status lists, or else as the start of an
// id, or else as another path to a disk. It gives an id where it can, since the
// mount would have to look a path up, and the disk may hang.
func diskName(disks []raid.DiskStatus, name, path string) string {
	there := slices.DeleteFunc(slices.Clone(disks), func(d raid.DiskStatus) bool { return d.Path != path })
	startsID := func(d raid.DiskStatus) bool { return strings.HasPrefix(d.ID, strings.ToLower(name)) }
	switch {
	case len(there) == 1:
		return there[0].ID
	case len(there) == 0 && slices.ContainsFunc(disks, startsID):
		return name
	default:
		return path
	}
}
