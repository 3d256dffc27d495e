package raid

import (
	"context"
	"errors"
	"fmt"
	"time"

	"sxfs/raid/internal/label"
	"sxfs/raid/internal/pool"
)

// The plan is the work that changing disks or geometry leaves to do. It is in the
// labels, and the stripe records say how far it has got; so whoever asked for it
// may wait for it, and otherwise the healer carries it out, after a crash too.

var (
	errCancelled = errors.New("the job was cancelled; the array is sound")
	errReplan    = errors.New("something comes first")
)

func removing(m *pool.Member) bool { return m.Removing.Load() }

func (a *Array) plan() label.Plan { return a.ledger.Published().Plan }

func (a *Array) hasPlan() bool { return a.plan() != label.Plan{} || len(a.pool.Select(removing)) > 0 }

// replan changes the plan, and publishes it. It needs commitMu.
func (a *Array) replan(change func(*label.Plan)) error {
	plan := a.plan()
	change(&plan)
	a.healer.planAgain.clear()
	return a.ledger.Adopt(a.layout().Geometry, plan)
}

func (a *Array) changePlan(change func(*label.Plan)) error {
	a.commitMu.Lock()
	defer a.commitMu.Unlock()
	return a.replan(change)
}

// Cancel gives up all removing, replacing, reshaping and balancing. What has been
// moved stays where it is, disks that have joined stay, and new stripes keep the
// new geometry.
func (a *Array) Cancel() error {
	if err := a.Writable(); err != nil {
		return err
	}
	a.planning.Lock()
	defer a.planning.Unlock()
	return a.changePlan(func(p *label.Plan) {
		*p = label.Plan{}
		for _, m := range a.pool.Select(removing) {
			m.Removing.Store(false)
			m.Leaving.Store(!m.Online()) // the array may have come to count on doing without it
		}
	})
}

// pursue sets a change up, and waits until the plan is carried out: by itself, or
// by the job that is at it already. achieved tells whether that did what was asked.
func (a *Array) pursue(ctx context.Context, progress func(Progress), setUp func() ([]string, error), achieved func() bool) (RebuildReport, error) {
	a.pool.Probe()
	report := RebuildReport{DamagedFiles: []string{}, Warnings: []string{}}
	if err := errors.Join(a.Writable(), a.Commit()); err != nil {
		return report, err
	}
	a.planning.Lock()
	warnings, err := setUp()
	a.planning.Unlock()
	if report.Warnings = append(report.Warnings, warnings...); err != nil {
		return report, err
	}
	if progress != nil {
		progress(Progress{})
	}
	t := new(tally)
	for {
		err = a.runJob(func() (err error) {
			t, err = a.carryOut(ctx, progress)
			return err
		})
		if !errors.Is(err, errBusy) || ctx.Err() != nil {
			break
		}
		if job := a.jobs.current.Load(); job != nil && progress != nil {
			progress(job.Progress)
		}
		a.host.Sleep(ctx, 100*time.Millisecond)
	}
	files, filesErr := a.damagedFiles()
	report.BytesRead, report.BytesWritten = t.read.Load(), t.written.Load()
	report.Unrecoverable, report.DamagedFiles = t.unrecoverable.Load(), files
	if errors.Is(err, errBusy) {
		err = ctx.Err()
	}
	switch err = errors.Join(err, filesErr); {
	case err != nil || achieved():
		return report, err
	case len(files) > 0:
		return report, fmt.Errorf("%w: the damaged files cannot be moved; delete or restore them, and run this again", ErrDataLost)
	}
	return report, errCancelled
}

// carryOut works until nothing is left of the plan. It must be called from a job.
func (a *Array) carryOut(ctx context.Context, progress func(Progress)) (*tally, error) {
	t := a.newTally("", progress)
	heal := func() {
		healed := a.healIfDue(ctx)
		t.read.Add(healed.read.Load())
		t.written.Add(healed.written.Load())
	}
	for heal(); a.hasPlan(); heal() {
		if err := errors.Join(ctx.Err(), a.Writable()); err != nil {
			return t, err
		}
		plan, geometry, leaving := a.plan(), a.layout().Geometry, setOf(a.pool, removing)
		t.interrupt = func() error {
			if a.healer.due.Load() || a.plan() != plan || a.layout().Geometry != geometry || setOf(a.pool, removing) != leaving {
				return errReplan
			}
			return nil
		}
		t.done, t.total = 0, 0
		t.unfinished.Store(0)
		var err error
		switch {
		case leaving != diskSet{}:
			t.name = "remove"
			err = a.drain(ctx, t)
		case plan.Reshape:
			t.name = "reshape"
			err = a.reshape(ctx, t)
		default:
			t.name = "balance"
			err = a.balance(ctx, t)
		}
		if err != nil && !errors.Is(err, errReplan) {
			return t, err
		}
	}
	return t, nil
}

// finishStep takes a step off the plan, unless the plan has changed under it.
func (a *Array) finishStep(t *tally, change func(*label.Plan)) error {
	if err := a.Commit(); err != nil {
		return err
	}
	a.planning.Lock()
	defer a.planning.Unlock()
	if err := t.interruption(); err != nil {
		return err
	}
	return a.changePlan(change)
}

func (a *Array) planNotes() (notes []string) {
	for _, m := range a.pool.Select(removing) {
		notes = append(notes, fmt.Sprintf("disk %s is being emptied, to be removed", m.Path()))
	}
	if old := a.census.count(a.outdated); old > 0 && a.plan().Reshape {
		notes = append(notes, fmt.Sprintf("stripes still to be reshaped: %d", old))
	} else if old > 0 {
		notes = append(notes, fmt.Sprintf("stripes with an earlier layout: %d; sxfs reshape rewrites them", old))
	}
	return notes
}
