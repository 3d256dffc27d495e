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
		Name:      "rebuild",
		Usage:     "restore the redundancy that lost disks took with them",
		ArgsUsage: "ARRAY",
		Flags:     jobFlags(&cli.StringSliceFlag{Name: "onto", Usage: "put the new `DISK` in place of a lost one", KeepSpace: true}),
		Action: func(c *cli.Context) error {
			onto, err := absolutePaths(c, c.StringSlice("onto"))
			if err != nil {
				return err
			}
			return runJob(c, out, rebuildOnto(onto))
		},
	}
}

func rebuildOnto(onto []string) job {
	return func(ctx context.Context, a array, progress func(raid.Progress)) (outcome, error) {
		report, err := a.Rebuild(ctx, onto, progress)
		summary := fmt.Sprintf("Rebuilt %s by reading %s: %s beyond repair.", human.Size(report.BytesWritten), human.Size(report.BytesRead), human.Count(report.Unrecoverable, "stripe"))
		if report.BytesRead == 0 && report.Unrecoverable == 0 {
			summary = "No stripe was rebuilt: none lacks anything that there is a disk for."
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
	return append(own, switchFlag("background", "return once the job has started (mounted arrays only)"), jsonFlag(), indexFlag())
}

func runJob(c *cli.Context, out *terminal.Console, work job) error {
	t, err := findTarget(c)
	if err != nil {
		return err
	}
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
	err = t.use(out, false, func(a array) (err error) {
		meter := terminal.NewMeter(out.Stderr, name)
		done, err = work(ctx, a, meter.Show)
		meter.Clear()
		switch {
		case errors.Is(err, context.Canceled) && t.mount != nil:
			return fmt.Errorf("interrupted; the %s goes on in the mount's process: watch it with sxfs status --watch %s", name, human.ShellWords(t.paths))
		case errors.Is(err, context.Canceled):
			return fmt.Errorf("interrupted; the %s has stopped, and what it repaired is kept; run the same command to go on", name)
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
	p.Line("Started the %s. Its result goes to the mount's log.", job)
}
