package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/urfave/cli/v2"

	"sxfs/cmd/sxfs/internal/daemon"
	"sxfs/cmd/sxfs/internal/exit"
	"sxfs/cmd/sxfs/internal/human"
	"sxfs/cmd/sxfs/internal/report"
	"sxfs/cmd/sxfs/internal/terminal"
	"sxfs/raid"
)

func rebuildCommand(out *terminal.Console) *cli.Command {
	return &cli.Command{
		Name:  "rebuild",
		Usage: "restore full redundancy after disks have failed",
		Description: "Use rebuild --onto for a disk that is dead or missing. To swap a disk that still works, use sxfs disk replace.\n" +
			"Without --onto, it uses the spares, or free space if there are more disks than the width.",
		ArgsUsage: "ARRAY",
		Flags: jobFlags(
			&cli.StringSliceFlag{Name: "onto", Usage: "put the new `DISK` in place of a lost one; repeat it for each new disk", KeepSpace: true},
			overwriteFlag(), yesFlag(),
		),
		Action: func(c *cli.Context) error { return rebuild(c, out) },
	}
}

func rebuild(c *cli.Context, out *terminal.Console) error {
	onto, err := newPaths(c, c.StringSlice("onto"))
	if err != nil {
		return err
	}
	t, err := findTarget(c)
	if err != nil {
		return err
	}
	if err := t.vet(c, out, c.StringSlice("onto")); err != nil {
		return err
	}
	return runJob(c, out, t, rebuildOnto(onto, c.Bool("force")))
}

func rebuildOnto(onto []string, force bool) job {
	rebuild := array.Rebuild
	if force {
		rebuild = array.ForceRebuild
	}
	return func(ctx context.Context, a array, progress func(raid.Progress)) (outcome, error) {
		report, err := rebuild(a, ctx, onto, progress)
		summary := fmt.Sprintf("Rebuilt %s by reading %s. Stripes beyond repair: %d.", human.Size(report.BytesWritten), human.Size(report.BytesRead), report.Unrecoverable)
		if report.BytesRead == 0 && report.Unrecoverable == 0 {
			summary = "Nothing was rebuilt: either no data needs it, or there is no disk to rebuild onto."
		}
		return outcome{
			report:        report,
			summary:       summary,
			newDisks:      len(onto) > 0,
			unrecoverable: report.Unrecoverable,
			warnings:      report.Warnings,
		}, err
	}
}

// A job is long work on an array.
type job func(ctx context.Context, a array, progress func(raid.Progress)) (outcome, error)

// An outcome is what a finished job has to say.
type outcome struct {
	report        any    // for --json
	summary       string // for people
	unrecoverable int64
	warnings      []string
	newDisks      bool // the next mount must name them
}

func jobFlags(own ...cli.Flag) []cli.Flag {
	return append(own, switchFlag("background", "return once the job has started (mounted arrays only)"), keyFileFlag(), jsonFlag(), indexFlag())
}

func runJob(c *cli.Context, out *terminal.Console, t target, work job) error {
	name := c.Command.Name
	ctx, stop := daemon.UntilSignal()
	defer stop()
	if c.Bool("background") {
		if t.mount == nil {
			return usageError(c, "--background needs the mount point of a mounted array")
		}
		return startJob(ctx, out, name, t, work)
	}

	var (
		done   outcome
		status raid.Status
	)
	err := t.use(out, false, func(a array) (err error) {
		meter := terminal.NewMeter(out.Stderr, name)
		done, err = work(ctx, a, meter.Show)
		meter.Clear()
		switch {
		case errors.Is(err, context.Canceled) && t.mount != nil:
			return fmt.Errorf("interrupted; the %s continues in the background; watch it with sxfs status --watch %s", name, human.ShellWords(t.paths))
		case errors.Is(err, context.Canceled):
			return fmt.Errorf("interrupted; the %s has stopped, and its repairs are kept; run the same command to continue", name)
		case err != nil:
			return explainJob(err, t.paths)
		}
		status, err = a.Status()
		return err
	})
	if err != nil {
		return err
	}
	out.Warn(done.warnings)
	if done.newDisks && t.mount == nil { // a mount notes them itself
		remember(out, t.index, status.ID, diskPaths(status))
	}
	out.Result(done.report, func(p *terminal.Page) {
		p.Line("%s", done.summary)
		p.Line("The array is %s.", report.Headline(status))
		report.Problems(p, status, t.names(status))
		if done.newDisks {
			sayNextMount(p, status, t)
		}
	})
	return exit.Verdict(status, done.unrecoverable)
}

// started is the result of --background.
type started struct {
	Started    bool     `json:"started"`
	MountDisks []string `json:"mount_disks,omitempty"`
}

// startJob leaves work running in a mount's process.
func startJob(ctx context.Context, out *terminal.Console, name string, t target, work job) error {
	err := untilStarted(ctx, func(ctx context.Context, progress func(raid.Progress)) error {
		_, err := work(ctx, t.mount, progress)
		return err
	})
	if err != nil {
		return explainJob(err, t.paths)
	}
	out.Result(started{Started: true}, func(p *terminal.Page) { sayStarted(p, name) })
	return nil
}

// untilStarted ends the wait for a mount's job at its first progress.
func untilStarted(ctx context.Context, wait func(context.Context, func(raid.Progress)) error) error {
	ctx, leave := context.WithCancel(ctx)
	defer leave()
	started := false
	err := wait(ctx, func(raid.Progress) {
		started = true
		leave()
	})
	if started && errors.Is(err, context.Canceled) {
		return nil
	}
	return err
}

func sayStarted(p *terminal.Page, job string) {
	p.Line("Started the %s. sxfs status shows the progress, and the log gets the result.", job)
}
