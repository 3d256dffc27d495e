package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"sxfs/cmd/sxfs/internal/daemon"
	"sxfs/cmd/sxfs/internal/exit"
	"sxfs/cmd/sxfs/internal/human"
	"sxfs/cmd/sxfs/internal/report"
	"sxfs/cmd/sxfs/internal/terminal"
	"sxfs/fs"
	"sxfs/raid"
)

// A change is a job that gives a mounted array other disks or another layout.
// Once started, it goes on until it is done or cancelled.
type change struct {
	name    string // as in "the removal"
	run     func(context.Context, *fs.Client, func(raid.Progress)) (raid.RebuildReport, error)
	done    func(raid.Status) string // says in a sentence what it has achieved
	vet     func(target) error       // may be nil
	ofDisks bool                     // the next mount needs other arguments
}

// An arrayState is what a change, or cancelling one, leaves.
type arrayState struct {
	State      raid.State `json:"state"`
	CanLose    int        `json:"can_lose"`
	MountDisks []string   `json:"mount_disks"`
}

func arrayStateOf(status raid.Status) arrayState {
	return arrayState{status.State, status.CanLose, diskPaths(status)}
}

func runChange(c *cli.Context, out *terminal.Console, work change) error {
	t, err := findMount(c)
	if err != nil {
		return err
	}
	if work.vet != nil {
		if err := work.vet(t); err != nil {
			return err
		}
	}
	background := c.Bool("background")
	moved, err := work.follow(out, t, background)
	if err != nil {
		return err
	}
	out.Warn(moved.Warnings)
	status, err := t.mount.Status()
	if err != nil {
		return err
	}

	var result any = struct {
		raid.RebuildReport
		arrayState
	}{moved, arrayStateOf(status)}
	if background {
		result = started{true, diskPaths(status)}
	}
	out.Result(result, func(p *terminal.Page) {
		if background {
			sayStarted(p, work.name)
		} else {
			p.Line("%s Read %s and wrote %s.", work.done(status), human.Size(moved.BytesRead), human.Size(moved.BytesWritten))
			p.Line("The array is %s, with %s free.", report.Headline(status), human.Size(status.FreeBytes))
			report.Problems(p, status, t.paths)
		}
		if work.ofDisks {
			sayNextMount(p, status, t)
		}
	})
	return nil
}

// follow starts a change, and waits for its end unless it is for the background.
func (work change) follow(out *terminal.Console, t target, background bool) (moved raid.RebuildReport, err error) {
	ctx, stop := daemon.UntilSignal()
	defer stop()
	wait := func(ctx context.Context, progress func(raid.Progress)) (err error) {
		moved, err = work.run(ctx, t.mount, progress)
		return err
	}
	if background {
		err = untilStarted(ctx, wait)
	} else {
		meter := terminal.NewMeter(out.Stderr, work.name)
		err = wait(ctx, meter.Show)
		meter.Clear()
	}

	point := human.ShellWords(t.paths)
	switch {
	case errors.Is(err, context.Canceled):
		return moved, fmt.Errorf("interrupted; the %s continues in the background; watch it with sxfs status --watch %s, or stop it with sxfs disk cancel %[2]s", work.name, point)
	case err != nil:
		return moved, explainJob(t.fillIn(err), t.paths)
	}
	return moved, nil
}

// fillIn completes the commands that an error suggests: raid does not know where it is mounted.
func (t target) fillIn(err error) error {
	return &exit.Failure{Code: exit.CodeFor(err), Message: strings.ReplaceAll(err.Error(), " MOUNTPOINT", " "+human.ShellWords(t.paths))}
}

func cancelChanges(c *cli.Context, out *terminal.Console) error {
	t, err := findMount(c)
	if err != nil {
		return err
	}
	if err := t.mount.Cancel(); err != nil {
		return err
	}
	status, err := t.mount.Status()
	if err != nil {
		return err
	}
	out.Result(arrayStateOf(status), func(p *terminal.Page) {
		p.Line("Any running add, remove, replace or reshape is cancelled. Data that was already moved stays in its new place.")
		p.Line("The array is %s.", report.Headline(status))
		p.List("Notes", status.Notes)
		sayNextMount(p, status, t)
	})
	return nil
}

// sayNextMount says which disks to name from now on.
func sayNextMount(p *terminal.Page, status raid.Status, t target) {
	point := "MOUNTPOINT"
	if t.mount != nil {
		point = t.paths[0]
	}
	lines := []string{"sxfs mount " + human.ShellWords(append(diskPaths(status), point))}
	if status.Name != "" {
		lines = []string{"sxfs mount --array " + human.ShellWords([]string{status.Name, point}), "If you mount with a list of disks, the list is now: " + human.ShellWords(diskPaths(status))}
	}
	if slices.ContainsFunc(status.Disks, func(d raid.DiskStatus) bool { return d.Leaving && !report.IsLost(d) }) {
		lines = append(lines, "Leave out a disk that is leaving once sxfs status no longer lists it.")
	}
	p.List("At the next mount", lines)
}
