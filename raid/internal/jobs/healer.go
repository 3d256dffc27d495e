package jobs

import (
	"context"
	"errors"

	"sxfs/raid/internal/chores"
	"sxfs/raid/internal/ledger"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/walk"
)

// Healing catches up disks that return, rewrites bad strips, and rebuilds without
// disks that stay away or are sick.

// Heal is the chore that does what healing is due, and then goes on with the plan.
func (r *Runner) Heal(ctx context.Context) {
	planDue := func() bool {
		return r.hasPlan() && !r.Signals.RetryPlan.Ahead(r.host.Now()) && r.Committer.Writable() == nil
	}
	if !r.Signals.HealingDue.Load() && !planDue() {
		return
	}
	r.whenFree(ctx, func(ctx context.Context) {
		r.HealIfDue(ctx)
		if !planDue() {
			return
		}
		if j, err := r.carryOut(ctx, unwatched); err == nil && j.name != "" {
			r.host.Log.Info("job finished", "event", "job_finished", "job", j.name)
		} else if err != nil && ctx.Err() == nil {
			r.host.Log.Warn("moving data", "error", err)
			r.Signals.RetryPlan.Set(r.host.Now().Add(chores.RetryAfter))
		}
	})
}

// HealIfDue must be called from a job. Any long one calls it now and then.
func (r *Runner) HealIfDue(ctx context.Context) *walk.Stats {
	j := r.newJob("rebuild", unwatched)
	if !r.Signals.HealingDue.Swap(false) {
		return &j.Stats
	}
	r.Signals.RetryHealing.Clear()
	j.unasked = true
	err := r.VerifySuspects(ctx)
	if err == nil && r.Committer.Writable() == nil {
		err = errors.Join(r.Members.ReplaceSick(), r.rebuildWithout(ctx, r.Members.GivenUp, j))
	}
	switch written := j.Written.Load(); {
	case ctx.Err() != nil:
		r.Signals.HealingDue.Store(true)
	case err != nil:
		r.host.Log.Warn("healing", "error", err)
	case written > 0:
		r.host.Log.Info("rebuild finished", "event", "job_finished", "job", "rebuild", "bytes_written", written, "unrecoverable", j.Unrecoverable.Load())
	}
	if err != nil {
		r.Signals.RetryHealing.Set(r.host.Now().Add(chores.RetryAfter))
	}
	r.retryIfHealable()
	return &j.Stats
}

// retryIfHealable has healing tried again soon, if something is left that it might heal.
func (r *Runner) retryIfHealable() {
	if r.Committer.Writable() != nil {
		return // a disk that returns makes healing due
	}
	stripes := r.Catalog.Count(r.mendable(r.Members.GivenUp))
	if len(r.Pool.Select(ledger.Suspect)) > 0 || stripes > 0 && stripes > int64(r.Catalog.DamagedStripes()) {
		r.Signals.RetryHealing.SetUnlessSet(r.host.Now().Add(chores.RetryAfter))
	}
}

// Idle tells whether all disks and stripes are whole, and no job is running or waiting to.
func (r *Runner) Idle() bool {
	busy := r.Current() != nil || r.hasPlan() || r.Signals.HealingDue.Load()
	unwell := r.Pool.Select(func(m *pool.Member) bool { return ledger.Absent(m) || ledger.Suspect(m) || m.Sick() })
	return !busy && len(unwell) == 0 && r.countLacking(ledger.Absent) == 0 && r.Committer.Writable() == nil
}
