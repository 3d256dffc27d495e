package raid

import (
	"context"
	"errors"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/ledger"
	"sxfs/raid/internal/pool"
)

const (
	// A path is looked at again after a pause that doubles each time, so that a
	// disk that fails whenever it is used does not keep the array busy.
	firstLookAfter = 2 * time.Second
	lastLookAfter  = 10 * time.Minute
	// healAgainAfter is the pause before another try at what could not be healed.
	healAgainAfter = time.Minute
)

// The healer takes back disks that return, catches them up, and rebuilds without
// those that stay away.
type healer struct {
	due atomic.Bool
	// These are zero unless healing, or the plan, could not be finished.
	healAgainAt, planAgainAt atomic.Int64
	overdue                  diskSet // the members that had been gone too long, at the last look

	mu    sync.Mutex
	paths []*watchedPath // all that the array was given
}

type watchedPath struct {
	path   string
	pause  time.Duration
	lookAt time.Time // zero while a member is online there
}

func (h *healer) know(paths ...string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, path := range paths {
		path, err := filepath.Abs(path)
		if err == nil && !slices.ContainsFunc(h.paths, func(w *watchedPath) bool { return w.path == path }) {
			h.paths = append(h.paths, &watchedPath{path: path, pause: firstLookAfter})
		}
	}
}

// lookForReturns looks for the offline members at the paths that have no disk online.
func (a *Array) lookForReturns() {
	now, online := a.host.Now(), a.pool.Select((*pool.Member).Online)
	a.healer.mu.Lock()
	paths := slices.Clone(a.healer.paths)
	a.healer.mu.Unlock()
	for _, w := range paths {
		switch {
		case slices.ContainsFunc(online, func(m *pool.Member) bool { return m.Path() == w.path }):
			if !w.lookAt.IsZero() && now.Sub(w.lookAt) > lastLookAfter {
				w.lookAt, w.pause = time.Time{}, firstLookAfter
			}
		case len(online) == len(a.pool.Members()):
		case w.lookAt.IsZero():
			w.lookAt = now.Add(w.pause)
		case !now.Before(w.lookAt):
			if a.lookAt(w.path) {
				w.pause = min(2*w.pause, lastLookAfter)
				w.lookAt = now.Add(w.pause)
			}
		}
	}
}

// lookAt takes back the member at a path, if there is one, and tells whether that
// took any I/O.
func (a *Array) lookAt(path string) bool {
	c := ledger.Examine(a.host, path, false, a.options.DiskTimeout)
	var err error
	if m := a.ledger.Returning(c); m != nil {
		err = a.readmit(m, c)
	}
	if err = errors.Join(err, c.Close()); err != nil {
		a.log.Warn("a disk that has come back cannot be used", "disk", path, "error", err)
	}
	return !errors.Is(c.Err, disk.ErrAbsent) && !errors.Is(c.Err, disk.ErrBusy)
}

func (a *Array) readmit(m *pool.Member, c *ledger.Candidate) error {
	a.commitMu.Lock()
	defer a.commitMu.Unlock()
	if a.ledger.Returning(c) != m { // it was retired meanwhile
		return nil
	}
	err := a.ledger.Readmit(m, c)
	if !m.Online() {
		return err
	}
	a.log.Info("disk is back", "event", "disk_returned", "disk", m.Path())
	size, _ := a.store.Size()
	a.pool.Regain(m, a.reserveFor(size), true)
	a.losses.Purge()
	a.healer.due.Store(true)
	return err
}

// givenUp tells whether a member has been gone for too long to wait for.
func (a *Array) givenUp(m *pool.Member) bool {
	return ledger.Absent(m) && (m.Leaving.Load() || a.host.Now().Sub(m.OfflineSince()) >= a.options.SpareDelay)
}

// watchAbsences makes healing due when a disk has been gone too long, or it is
// time for another try. It is a chore of its own, since heal may be at work for days.
func (a *Array) watchAbsences() {
	h := &a.healer
	again := h.healAgainAt.Load()
	due := again != 0 && a.host.Now().UnixNano() > again
	var overdue diskSet
	for _, m := range a.pool.Select(a.givenUp) {
		due = due || !h.overdue.has(m.Number)
		overdue.add(m.Number)
	}
	if h.overdue = overdue; due {
		h.due.Store(true)
	}
}

// heal does what is due, and then goes on with the plan.
func (a *Array) heal(ctx context.Context) {
	h, now := &a.healer, a.host.Now().UnixNano()
	planDue := a.hasPlan() && now > h.planAgainAt.Load() && a.Writable() == nil
	if !h.due.Load() && !planDue {
		return
	}
	a.jobs.whenFree(ctx, func(ctx context.Context) {
		if a.healIfDue(ctx); !planDue {
			return
		}
		if t, err := a.carryOut(ctx, nil); err == nil && t.name != "" {
			a.log.Info("job finished", "event", "job_finished", "job", t.name)
		} else if err != nil && ctx.Err() == nil {
			a.log.Warn("moving data", "error", err)
			h.planAgainAt.Store(a.host.Now().Add(healAgainAfter).UnixNano())
		}
	})
}

// healIfDue must be called from a job. Any long one calls it now and then.
func (a *Array) healIfDue(ctx context.Context) *tally {
	h, t := &a.healer, a.newTally("rebuild", nil)
	if !h.due.Swap(false) {
		return t
	}
	h.healAgainAt.Store(0)
	err := a.verifySuspects(ctx, new(tally))
	if err == nil && a.Writable() == nil {
		err = a.rebuildWithout(ctx, a.givenUp, t)
	}
	switch written := t.written.Load(); {
	case ctx.Err() != nil:
		h.due.Store(true)
	case err != nil:
		a.log.Warn("healing", "error", err)
		h.healAgainAt.Store(a.host.Now().Add(healAgainAfter).UnixNano())
	case written > 0:
		a.log.Info("rebuild finished", "event", "job_finished", "job", "rebuild", "bytes_written", written, "unrecoverable", t.unrecoverable.Load())
	}
	return t
}
