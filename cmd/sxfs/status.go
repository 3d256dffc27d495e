package main

import (
	"errors"
	"time"

	"github.com/urfave/cli/v2"

	"sxfs/cmd/sxfs/internal/daemon"
	"sxfs/cmd/sxfs/internal/exit"
	"sxfs/cmd/sxfs/internal/report"
	"sxfs/cmd/sxfs/internal/terminal"
	"sxfs/raid"
)

func statusCommand(out *terminal.Console) *cli.Command {
	return &cli.Command{
		Name:      "status",
		Usage:     "show an array's health and its disks",
		ArgsUsage: "ARRAY",
		Flags:     []cli.Flag{switchFlag("watch", "refresh every second until Ctrl-C (mounted arrays only)"), jsonFlag(), indexFlag()},
		Action:    func(c *cli.Context) error { return showStatus(c, out) },
	}
}

func showStatus(c *cli.Context, out *terminal.Console) error {
	t, err := findTarget(c)
	if err != nil {
		return err
	}
	if c.Bool("watch") {
		if t.mount == nil || out.JSON {
			return usageError(c, "--watch needs the mount point of a mounted array, and does not go with --json")
		}
		return watchStatus(out, t)
	}
	var status raid.Status
	err = t.use(out, true, func(a array) (err error) {
		status, err = a.Status()
		return err
	})
	if tooFew, ok := errors.AsType[*raid.TooFewDisksError](err); ok {
		status = tooFew.Status
	} else if err != nil {
		return err
	}
	out.Result(status, func(p *terminal.Page) { report.Status(p, status, t.names(status)) })
	return exit.Verdict(status, 0)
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
