package main

import (
	"context"
	"errors"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"github.com/urfave/cli/v2"

	"sxfs/cmd/sxfs/internal/daemon"
	"sxfs/cmd/sxfs/internal/human"
	"sxfs/cmd/sxfs/internal/report"
	"sxfs/cmd/sxfs/internal/terminal"
	"sxfs/fs"
	"sxfs/metadata"
)

func snapshotCommand(out *terminal.Console) *cli.Command {
	countFlag := func(name, periods string) cli.Flag { // an IntFlag would read 010 as 8
		return &cli.StringFlag{Name: name, Usage: "keep a snapshot for each of the last `N` " + periods + " with changes", DefaultText: "as it is"}
	}
	return &cli.Command{
		Name:        "snapshot",
		Usage:       "take, list, compare and delete snapshots of a mounted array",
		ArgsUsage:   "create|list|delete|diff|keep MOUNTPOINT ...",
		Description: "A snapshot is a read-only view of all files as they were, at MOUNTPOINT/.snapshots/NAME.\nTo restore files, copy them from there with cp -a.",
		Subcommands: []*cli.Command{{
			Name:        "create",
			Usage:       "take a snapshot",
			ArgsUsage:   "MOUNTPOINT [NAME]",
			Description: "The default NAME is the time in UTC, as @GMT-YYYY.MM.DD-HH.MM.SS.",
			Flags:       []cli.Flag{jsonFlag()},
			Action:      func(c *cli.Context) error { return createSnapshot(c, out) },
		}, {
			Name:      "list",
			Usage:     "show the snapshots, what deleting each would free, and the schedule",
			ArgsUsage: "MOUNTPOINT",
			Flags:     []cli.Flag{jsonFlag()},
			Action:    func(c *cli.Context) error { return listSnapshots(c, out) },
		}, {
			Name:      "delete",
			Usage:     "delete snapshots, and free the space that only they hold",
			ArgsUsage: "MOUNTPOINT NAME...",
			Flags:     []cli.Flag{switchFlag("background", "return without waiting for the space"), jsonFlag()},
			Action:    func(c *cli.Context) error { return deleteSnapshots(c, out) },
		}, {
			Name:      "diff",
			Usage:     "list what changed between two snapshots, or since one",
			ArgsUsage: "MOUNTPOINT OLD [NEW]",
			Flags:     []cli.Flag{jsonFlag()},
			Action:    func(c *cli.Context) error { return diffSnapshots(c, out) },
		}, {
			Name:        "keep",
			Usage:       "have the mount take and delete snapshots on a schedule",
			ArgsUsage:   "MOUNTPOINT",
			Description: "With no counts, it shows the schedule. With all counts at 0, the schedule is off, and its snapshots stay.",
			Flags:       []cli.Flag{countFlag("hourly", "hours"), countFlag("daily", "days"), countFlag("weekly", "weeks"), countFlag("monthly", "months"), jsonFlag()},
			Action:      func(c *cli.Context) error { return keepSnapshots(c, out) },
		}},
		Action: func(c *cli.Context) error {
			return usageError(c, "follow snapshot with create, list, delete, diff or keep%s", guessSnapshotCommand(c))
		},
	}
}

// guessSnapshotCommand also knows the words of ZFS and btrfs.
func guessSnapshotCommand(c *cli.Context) string {
	switch typed := c.Args().First(); typed {
	case "destroy", "remove", "rm":
		return "; did you mean delete?"
	case "rollback", "restore":
		return "; to restore files, copy them from MOUNTPOINT/.snapshots/NAME with cp -a"
	default:
		return didYouMean(typed, completions(c.App, []string{"snapshot", ""}))
	}
}

// snapshotArgs returns the mount of a command that takes so many names after it.
func snapshotArgs(c *cli.Context, least, most int, usage string) (mount *fs.Client, names []string, err error) {
	if n := c.NArg() - 1; n < least || n > most {
		return nil, nil, usageError(c, "%s", usage)
	}
	for _, name := range c.Args().Tail() {
		if err := fs.CheckSnapshotName(name); err != nil {
			return nil, nil, usageError(c, "a snapshot cannot have that name: %v", err)
		}
	}
	t, err := findMount(c)
	return t.mount, c.Args().Tail(), err
}

func createSnapshot(c *cli.Context, out *terminal.Console) error {
	mount, _, err := snapshotArgs(c, 0, 1, "name a mount point, and at most one snapshot")
	if err != nil {
		return err
	}
	done, err := mount.CreateSnapshot(c.Args().Get(1))
	warnOfChange(out, mount, done)
	if err != nil {
		return err
	}
	path := filepath.Join(mount.MountPoint(), done.Place.Directory, done.Name)
	if done.Place.Hidden {
		path = ""
	}
	out.Result(struct {
		Name    string    `json:"name"`
		Created time.Time `json:"created"`
		Path    string    `json:"path"`
	}{done.Name, done.Created, path}, func(p *terminal.Page) {
		if path == "" {
			p.Line("Created the snapshot %s.", done.Name)
		} else {
			p.Line("Created the snapshot %s, at %s", done.Name, path)
		}
	})
	return nil
}

func warnOfChange(out *terminal.Console, mount *fs.Client, done fs.SnapshotChange) {
	if done.FeatureAdded {
		out.Note("snapshots are now turned on for this array, so earlier releases of sxfs will refuse it")
	}
	if done.Place.Hidden {
		warnOfHiding(out, mount, done.Place.Directory)
	}
}

func warnOfHiding(out *terminal.Console, mount *fs.Client, directory string) {
	out.Note("warning: your own %s hides the snapshots; rename it, or mount with -o snapshot_dir=NAME", filepath.Join(mount.MountPoint(), directory))
}

func listSnapshots(c *cli.Context, out *terminal.Console) error {
	mount, _, err := snapshotArgs(c, 0, 0, "name one mount point")
	if err != nil {
		return err
	}
	list, err := mount.Snapshots()
	if err != nil {
		return err
	}
	if list.Hidden && len(list.Snapshots) > 0 {
		warnOfHiding(out, mount, list.Directory)
	}
	out.Result(list, func(p *terminal.Page) { report.Snapshots(p, list) })
	return nil
}

func deleteSnapshots(c *cli.Context, out *terminal.Console) error {
	mount, names, err := snapshotArgs(c, 1, c.NArg(), "name a mount point and the snapshots to delete")
	if err != nil {
		return err
	}
	names = slices.Compact(slices.Sorted(slices.Values(names)))
	if err := mount.DeleteSnapshots(names); err != nil {
		return err
	}
	summary := "Deleted %s. The space is being freed in the background."
	if !c.Bool("background") {
		summary = "Deleted %s."
		if err := awaitRoom(out, mount); err != nil {
			return advise(err, "the snapshots are deleted, and their space is freed in the background, if need be after the next mount")
		}
	}
	out.Result(struct {
		Deleted []string `json:"deleted"`
	}{names}, func(p *terminal.Page) { p.Line(summary, human.Count(len(names), "snapshot")) })
	return nil
}

func awaitRoom(out *terminal.Console, mount *fs.Client) error {
	ctx, stop := daemon.UntilSignal()
	defer stop()
	meter := terminal.NewMeter(out.Stderr, "delete")
	meter.Unit = "record"
	defer meter.Clear()
	err := mount.AwaitSnapshotRoom(ctx, meter.Show)
	if errors.Is(err, context.Canceled) {
		return errors.New("interrupted")
	}
	return err
}

func diffSnapshots(c *cli.Context, out *terminal.Console) error {
	mount, names, err := snapshotArgs(c, 1, 2, "name a mount point and one or two snapshots")
	if err != nil {
		return err
	}
	changes, err := mount.DiffSnapshots(names[0], c.Args().Get(2))
	if err != nil {
		return err
	}
	out.Result(struct {
		Changes []metadata.Change `json:"changes"`
	}{append([]metadata.Change{}, changes...)}, func(p *terminal.Page) { report.Changes(p, changes) })
	return nil
}

func keepSnapshots(c *cli.Context, out *terminal.Console) error {
	var change fs.ScheduleChange
	for flag, count := range map[string]**int{"hourly": &change.Hourly, "daily": &change.Daily, "weekly": &change.Weekly, "monthly": &change.Monthly} {
		if !c.IsSet(flag) {
			continue
		}
		n, err := strconv.Atoi(c.String(flag))
		if err != nil || n < 0 {
			return usageError(c, "--%s %q: expected a whole number, 0 or more", flag, c.String(flag))
		}
		*count = &n
	}
	mount, _, err := snapshotArgs(c, 0, 0, "name one mount point")
	if err != nil {
		return err
	}
	schedule, err := changeSchedule(out, mount, change)
	if err != nil {
		return err
	}
	out.Result(struct {
		Schedule metadata.Schedule `json:"schedule"`
	}{schedule}, func(p *terminal.Page) { report.Schedule(p, schedule) })
	return nil
}

// changeSchedule only looks if there is nothing to change, which a read-only mount allows too.
func changeSchedule(out *terminal.Console, mount *fs.Client, change fs.ScheduleChange) (metadata.Schedule, error) {
	if change == (fs.ScheduleChange{}) {
		list, err := mount.Snapshots()
		return list.Schedule, err
	}
	done, err := mount.KeepSnapshots(change)
	warnOfChange(out, mount, done)
	return done.Schedule, err
}
