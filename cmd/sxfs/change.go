package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"sxfs/fs"
	"sxfs/raid"
)

// A change is a job that gives a mounted array other disks or another layout.
// Once started, it goes on until it is done or cancelled.
type change struct {
	name    string // as in "the removal"
	run     func(context.Context, *fs.Client, func(raid.Progress)) (raid.RebuildReport, error)
	done    func(raid.Status) string // says in a sentence what it has achieved
	ofDisks bool                     // the next mount needs other arguments
}

// An aftermath is what a change, or cancelling one, leaves.
type aftermath struct {
	State      raid.State `json:"state"`
	CanLose    int        `json:"can_lose"`
	MountDisks []string   `json:"mount_disks"`
}

func aftermathOf(status raid.Status) aftermath {
	return aftermath{status.State, status.CanLose, diskPaths(status)}
}

func runChange(c *cli.Context, out *console, work change) error {
	t, err := findMount(c)
	if err != nil {
		return err
	}
	background := c.Bool("background")
	report, err := work.follow(out, t, background)
	if err != nil {
		return err
	}
	out.warn(report.Warnings)
	status, err := t.mount.Status()
	if err != nil {
		return err
	}

	var result any = struct {
		raid.RebuildReport
		aftermath
	}{report, aftermathOf(status)}
	if background {
		result = started{true, diskPaths(status)}
	}
	out.result(result, func(p *page) {
		if background {
			p.started(work.name)
		} else {
			p.line("%s That took reading %s and writing %s.", work.done(status), size(report.BytesRead), size(report.BytesWritten))
			p.line("The array is %s, with %s free.", headline(status), size(status.FreeBytes))
			p.troubles(status, t.paths)
		}
		if work.ofDisks {
			p.nextMount(status, t)
		}
	})
	return nil
}

// follow starts a change, and waits for its end unless it is for the background.
func (work change) follow(out *console, t target, background bool) (report raid.RebuildReport, err error) {
	ctx, stop := untilSignal()
	defer stop()
	wait := func(ctx context.Context, progress func(raid.Progress)) (err error) {
		report, err = work.run(ctx, t.mount, progress)
		return err
	}
	if background {
		err = untilStarted(ctx, wait)
	} else {
		meter := newMeter(out.stderr, work.name)
		err = wait(ctx, meter.show)
		meter.clear()
	}

	point := shellWords(t.paths)
	switch {
	case errors.Is(err, context.Canceled):
		return report, fmt.Errorf("interrupted; the %s goes on in the mount's process: watch it with sxfs status --watch %s, or give it up with sxfs disk cancel %[2]s", work.name, point)
	case err != nil: // raid suggests commands, but does not know where it is mounted
		return report, explainJob(&failure{Code: codeFor(err), Message: strings.ReplaceAll(err.Error(), " MOUNTPOINT", " "+point)}, t.paths)
	}
	return report, nil
}

func cancelChanges(c *cli.Context, out *console) error {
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
	out.result(aftermathOf(status), func(p *page) {
		p.line("Any change of disks or layout is cancelled. What has been moved stays where it is.")
		p.line("The array is %s.", headline(status))
		p.list("Notes", status.Notes)
		p.nextMount(status, t)
	})
	return nil
}

// nextMount says which disks to name from now on.
func (p *page) nextMount(status raid.Status, t target) {
	point := "MOUNTPOINT"
	if t.mount != nil {
		point = t.paths[0]
	}
	lines := []string{"sxfs mount " + shellWords(append(diskPaths(status), point))}
	if slices.ContainsFunc(status.Disks, func(d raid.DiskStatus) bool { return d.Leaving && !isLost(d) }) {
		lines = append(lines, "Leave out a disk that is leaving once sxfs status no longer lists it.")
	}
	p.list("At the next mount", lines)
}
