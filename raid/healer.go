package raid

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"sxfs/raid/internal/ledger"
	"sxfs/raid/internal/pool"
)

const (
	// healAgainAfter is the pause before another try at what could not be healed.
	healAgainAfter = time.Minute
	// stragglerGrace is how long after a failure of the array no disk is given up.
	// Disks that went together come back together, but not in the same instant.
	stragglerGrace = 30 * time.Second
)

// The healer catches up disks that return, rewrites bad strips, and rebuilds without
// disks that stay away or are sick.
type healer struct {
	due atomic.Bool
	// These are set when healing, the plan or the logs' mirrors could not be finished.
	again, planAgain, mirrorAgain deadline
	grace                         deadline
	overdue, sick                 diskSet // the members that were so at the last look
}

// givenUp tells whether a member has been gone for too long to wait for.
func (a *Array) givenUp(m *pool.Member) bool {
	if !ledger.Absent(m) {
		return false
	}
	return m.Leaving.Load() || m.Downtime() >= a.options.SpareDelay && !a.healer.grace.ahead(a.host.Now())
}

// watchDisks makes healing due when a disk has been gone too long or falls sick, or it
// is time for another try. It is a chore of its own, since heal may be at work for days.
func (a *Array) watchDisks() {
	h, now := &a.healer, a.host.Now()
	if a.ledger.Quorum() != nil {
		h.grace.set(now.Add(stragglerGrace))
	}
	overdue, sick := setOf(a.pool, a.givenUp), setOf(a.pool, (*pool.Member).Sick)
	if h.again.passed(now) || !overdue.within(h.overdue) || !sick.within(h.sick) {
		h.due.Store(true)
	}
	h.overdue, h.sick = overdue, sick
}

// heal does what is due, and then goes on with the plan.
func (a *Array) heal(ctx context.Context) {
	h := &a.healer
	planDue := func() bool { return a.hasPlan() && !h.planAgain.ahead(a.host.Now()) && a.Writable() == nil }
	if !h.due.Load() && !planDue() {
		return
	}
	a.jobs.whenFree(ctx, func(ctx context.Context) {
		if a.healIfDue(ctx); !planDue() {
			return
		}
		if t, err := a.carryOut(ctx, nil); err == nil && t.name != "" {
			a.log.Info("job finished", "event", "job_finished", "job", t.name)
		} else if err != nil && ctx.Err() == nil {
			a.log.Warn("moving data", "error", err)
			h.planAgain.set(a.host.Now().Add(healAgainAfter))
		}
	})
}

// healIfDue must be called from a job. Any long one calls it now and then.
func (a *Array) healIfDue(ctx context.Context) *tally {
	h, t := &a.healer, a.newTally("rebuild", nil)
	if !h.due.Swap(false) {
		return t
	}
	h.again.clear()
	t.unasked = true
	err := a.verifySuspects(ctx, new(tally))
	if err == nil && a.Writable() == nil {
		err = errors.Join(a.replaceSick(), a.rebuildWithout(ctx, a.givenUp, t))
	}
	switch written := t.written.Load(); {
	case ctx.Err() != nil:
		h.due.Store(true)
	case err != nil:
		a.log.Warn("healing", "error", err)
	case written > 0:
		a.log.Info("rebuild finished", "event", "job_finished", "job", "rebuild", "bytes_written", written, "unrecoverable", t.unrecoverable.Load())
	}
	if err != nil {
		h.again.set(a.host.Now().Add(healAgainAfter))
	}
	a.retryIfHealable()
	return t
}

// retryIfHealable has the healer try again soon, if something is left that it might heal.
func (a *Array) retryIfHealable() {
	if a.Writable() != nil {
		return // a disk that returns makes healing due
	}
	stripes := a.census.count(a.mendable(a.givenUp))
	if len(a.pool.Select(ledger.Suspect)) > 0 || stripes > 0 && stripes > int64(a.damagedStripes()) {
		a.healer.again.setUnlessSet(a.host.Now().Add(healAgainAfter))
	}
}
