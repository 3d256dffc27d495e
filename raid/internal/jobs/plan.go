package jobs

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"sxfs/metadata"
	"sxfs/raid/internal/catalog"
	"sxfs/raid/internal/label"
	"sxfs/raid/internal/members"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/walk"
)

// The plan is the work that changing disks or geometry leaves to do. It is in the
// labels, and the stripe records say how far it has got; so whoever asked for it
// may wait for it, and otherwise Heal carries it out, after a crash too.

var errReplan = errors.New("something comes first")

func (r *Runner) plan() label.Plan { return r.Ledger.Published().Plan }

func (r *Runner) hasPlan() bool {
	return r.plan() != label.Plan{} || len(r.Pool.Select(members.Removing)) > 0
}

// Cancel clears the plan.
func (r *Runner) Cancel() error {
	if err := r.Committer.Writable(); err != nil {
		return err
	}
	return r.Members.Change(func() error {
		return r.Committer.Replan(func(p *label.Plan) {
			*p = label.Plan{}
			for _, m := range r.Pool.Select(members.Removing) {
				m.Removing.Store(false)
				m.Leaving.Store(!m.Online()) // the array may have come to count on doing without it
			}
		})
	})
}

// SetUp runs what plans a change of disks or geometry, and returns its warnings.
func (r *Runner) SetUp(change func() ([]string, error)) (warnings []string, err error) {
	r.Pool.Probe()
	if err := errors.Join(r.Committer.Writable(), r.Committer.Commit()); err != nil {
		return nil, err
	}
	err = r.Members.Change(func() error { warnings, err = change(); return err })
	return warnings, err
}

// AwaitPlan waits until the plan is carried out: by itself, or by the job that is at it already.
func (r *Runner) AwaitPlan(ctx context.Context, progress func(Progress)) (*walk.Stats, error) {
	progress(Progress{})
	for {
		j := new(job) // which stands if the job cannot begin
		err := r.run(func() (err error) { j, err = r.carryOut(ctx, progress); return err })
		if !errors.Is(err, errBusy) {
			return &j.Stats, err
		}
		if ctx.Err() != nil {
			return &j.Stats, ctx.Err()
		}
		if other := r.Current(); other != nil {
			progress(other.Progress)
		}
		r.host.Sleep(ctx, 100*time.Millisecond)
	}
}

// carryOut works until nothing is left of the plan. It must be called from a job.
func (r *Runner) carryOut(ctx context.Context, progress func(Progress)) (*job, error) {
	j := r.newJob("", progress)
	heal := func() {
		healed := r.HealIfDue(ctx)
		j.Read.Add(healed.Read.Load())
		j.Written.Add(healed.Written.Load())
	}
	for heal(); r.hasPlan(); heal() {
		if err := errors.Join(ctx.Err(), r.Committer.Writable()); err != nil {
			return j, err
		}
		begun := r.intent()
		j.Interrupt = func() error {
			if r.Signals.HealingDue.Load() || r.intent() != begun {
				return errReplan
			}
			return nil
		}
		j.Done, j.Total = 0, 0
		j.Unfinished.Store(0)
		step := r.balance
		j.name = "balance"
		switch {
		case begun.leaving != catalog.DiskSet{}:
			j.name, step = "remove", r.drain
		case begun.plan.Reshape:
			j.name, step = "reshape", r.reshape
		}
		if err := step(ctx, j); err != nil && !errors.Is(err, errReplan) {
			return j, err
		}
	}
	return j, nil
}

// An intent is all that decides the next step.
type intent struct {
	plan     label.Plan
	geometry metadata.Geometry
	leaving  catalog.DiskSet
}

func (r *Runner) intent() intent {
	return intent{r.plan(), r.Catalog.Layout().Geometry, catalog.SetOf(r.Pool, members.Removing)}
}

// finishStep takes a step off the plan, unless the plan has changed under it.
func (r *Runner) finishStep(j *job, change func(*label.Plan)) error {
	if err := r.Committer.Commit(); err != nil {
		return err
	}
	return r.Members.Change(func() error {
		if err := j.Interrupted(); err != nil {
			return err
		}
		return r.Committer.Replan(change)
	})
}

func (r *Runner) balance(ctx context.Context, j *job) error {
	if err := r.Mover.Level(ctx, &j.Stats); err != nil {
		return err
	}
	return r.finishStep(j, func(p *label.Plan) { p.Balance = false })
}

// drain empties the disks that are being removed, and releases them.
func (r *Runner) drain(ctx context.Context, j *job) error {
	before := r.Pool.Select(members.Removing)
	if err := r.Members.KeepIfNeeded(); err != nil {
		return err
	}
	err := r.rebuildWithout(ctx, members.Removing, j)
	if err := cmp.Or(r.Members.KeepIfNeeded(), err); err != nil {
		return err
	}
	if !slices.ContainsFunc(r.Pool.Select(members.Removing), func(m *pool.Member) bool { return slices.Contains(before, m) }) {
		return r.Committer.Replan(func(p *label.Plan) { p.Balance = true })
	}
	if err := j.Interrupted(); err != nil {
		return err
	}
	if r.Catalog.DamagedStripes() > 0 {
		return fmt.Errorf("%w: damaged files keep %s from being emptied; delete or restore them", catalog.ErrDataLost, before[0].Path())
	}
	if slices.ContainsFunc(before, func(m *pool.Member) bool { return m.Online() && m.Used() > 0 }) && j.mayRetry() {
		return errReplan // reads may still be holding its last strips
	}
	return fmt.Errorf("%s cannot be released while other disks are missing or full", before[0].Path())
}
