package main

import (
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/urfave/cli/v2"

	"sxfs/cmd/sxfs/internal/daemon"
	"sxfs/cmd/sxfs/internal/exit"
	"sxfs/cmd/sxfs/internal/report"
	"sxfs/cmd/sxfs/internal/terminal"
	"sxfs/fs"
	"sxfs/raid"
)

func statusCommand(out *terminal.Console) *cli.Command {
	return &cli.Command{
		Name:        "status",
		Usage:       "show an array's health and its disks",
		ArgsUsage:   "[ARRAY]",
		Description: "With no ARRAY, it shows one line for each mounted array, and exits with the worst state.\nAny user may run it.",
		Flags:       []cli.Flag{switchFlag("watch", "refresh every second until Ctrl-C (mounted arrays only)"), keyFileFlag(), jsonFlag(), indexFlag()},
		Action:      func(c *cli.Context) error { return showStatus(c, out) },
	}
}

func showStatus(c *cli.Context, out *terminal.Console) error {
	if !c.Args().Present() && !c.Bool("watch") {
		return showMounts(out)
	}
	t, err := findTarget(c)
	if err != nil {
		return err
	}
	if t.mount == nil && len(t.paths) == 1 {
		t = widen(out, t)
	}
	if c.Bool("watch") {
		if t.mount == nil || out.JSON {
			return usageError(c, "--watch needs the mount point of a mounted array, and cannot be used with --json")
		}
		return watchStatus(out, t)
	}
	status, err := t.status(out, nil)
	if tooFew, ok := errors.AsType[*raid.TooFewDisksError](err); ok {
		if _, unnamed := withUnnamed(t.paths); unnamed && !out.JSON {
			return err
		}
		status = tooFew.Status
	} else if err != nil {
		return err
	}
	out.Result(status, func(p *terminal.Page) { report.Status(p, status, t.names(status)) })
	return exit.Verdict(status, 0)
}

// widen takes one disk to mean its whole array.
func widen(out *terminal.Console, t target) target {
	whole, unnamed := withUnnamed(t.paths)
	if whole.ID == "" {
		return t
	}
	// If a mount does not answer, opening the disk will say that it is in use.
	if mount, _, _ := mountOf(raid.Found{ID: whole.ID, Paths: t.paths}); mount != nil {
		out.Note("%s is a disk of the array that is mounted on %s", t.paths[0], mount.MountPoint())
		return target{paths: []string{mount.MountPoint()}, mount: mount}
	}
	if unnamed {
		out.Note("%s is one disk of an array; the others were found where it last saw them", t.paths[0])
		t.paths = whole.Paths
	}
	return t
}

// showMounts shows all mounted arrays. One that does not answer is worse than one that is degraded.
func showMounts(out *terminal.Console) error {
	mounts, err := fs.Mounts("")
	if err != nil {
		return err
	}
	arrays := make([]report.Mounted, len(mounts))
	var asking sync.WaitGroup
	for i, mount := range mounts {
		asking.Go(func() {
			status, err := mount.Status()
			if arrays[i] = (report.Mounted{Status: status, MountPoint: mount.MountPoint()}); err != nil {
				arrays[i].Error = err.Error()
			}
		})
	}
	asking.Wait()
	out.Result(struct {
		Arrays []report.Mounted `json:"arrays"`
	}{arrays}, func(p *terminal.Page) {
		if len(arrays) == 0 {
			p.Line("No array is mounted. To find arrays, run: sxfs list")
		} else {
			report.Overview(p, arrays)
		}
	})
	var codes []exit.Code
	for _, a := range arrays {
		if codes = append(codes, exit.CodeFor(exit.Verdict(a.Status, 0))); a.Error != "" {
			codes = append(codes, exit.Failed)
		}
	}
	for _, worst := range []exit.Code{exit.Lost, exit.Failed, exit.Degraded} {
		if slices.Contains(codes, worst) {
			return worst
		}
	}
	return nil
}

// watchStatus shows a mount's status every second until it is interrupted.
func watchStatus(out *terminal.Console, t target) error {
	ctx, stop := daemon.UntilSignal()
	defer stop()
	screen := out.Screen()
	for {
		status, err := t.mount.Status()
		if err != nil {
			return err
		}
		if err := screen.Show(func(p *terminal.Page) { report.Status(p, status, t.paths) }); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			screen.Leave()
			return exit.Verdict(status, 0)
		case <-time.After(time.Second):
		}
	}
}
