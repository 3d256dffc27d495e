package mover

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"

	"sxfs/metadata"
	"sxfs/raid/internal/catalog"
	"sxfs/raid/internal/pool"
)

// Cleaning wins back the room of dead bytes in stripes that still have live ones, by
// moving those together.

const (
	// On a quiet array, cleaning starts and stops at these ratios of live bytes to dead.
	startCleaningAt, stopCleaningAt = 20, 40
	// A stripe is moved only if this share of it is dead, or the second if a writer waits.
	worthwhileShare, neededShare = 16, 256
)

// Reclaim frees room for one who has found none, if there is any to free. Unless it
// returns true, another call would free no more.
func (m *Mover) Reclaim(lost Lost) (more bool, err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	before, recounted := m.freeStripes(), false
	for more = true; more; {
		if err := errors.Join(m.committer.Writable(), m.committer.Commit()); err != nil {
			return false, err
		}
		if m.freeStripes() > before {
			return true, nil
		}
		more, err = m.cleanStep(neededShare, lost)
		if err == nil && !more && !recounted { // files that shared bytes may have let go of more
			more, recounted, err = true, true, m.committer.Recount()
		}
		if err == nil && !more {
			more, err = m.gatherRoom()
		}
		if err != nil {
			return false, err
		}
	}
	return false, nil
}

func (m *Mover) freeStripes() int64 { return m.pool.FreeStripes(m.catalog.Layout().Width()) }

// cleanStep moves some of the emptiest stripes, and returns false if there is
// nothing to gain, or only at the cost of strips on other disks than the lost.
//
// A step that fills its targets empties at least as many stripes, and leaves the
// next one emptier. So cleaning never needs more than one stripe's slots.
func (m *Mover) cleanStep(share int64, lost Lost) (bool, error) {
	gains := func(mv *move) bool { return mv.room == 0 || mv.drained() > mv.filled() }
	for surveyed := false; ; surveyed = true {
		var err error
		if surveyed {
			m.victims, err = survey(m.catalog, share)
			if err != nil {
				return false, err
			}
		}
		moved, err := m.moveIf(&m.victims, pool.ForMove, lost, gains)
		if errors.Is(err, errNoSlots) {
			moved, err = m.swapIf(&m.victims, lost, gains)
		}
		if err := ignoreBlocked(err); moved || surveyed || err != nil {
			return moved, err
		}
	}
}

// EvacuateDamaged moves what can still be read out of stripes that have parts
// beyond repair. That gives it back its redundancy, and lets such a stripe die
// once the damaged files are gone.
func (m *Mover) EvacuateDamaged() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.evacuateDamaged()
}

func (m *Mover) evacuateDamaged() error {
	var ids []metadata.StripeID
	err := m.catalog.View(func(tx *metadata.Tx) error {
		ids = slices.Collect(tx.DamagedStripes())
		return nil
	})
	for moved := true; moved && err == nil; { // this may free no room, so it leaves the reserve alone
		moved, err = m.moveIf(&ids, pool.ForData, NoDisk, func(*move) bool { return true })
	}
	return ignoreBlocked(err)
}

// A cleaner is what cleaning in the background remembers from one round to the next.
type cleaner struct {
	underWay  bool
	requests  uint64 // the array's count, when last seen
	stuckAt   int64  // the dead bytes when cleaning last found nothing to gain
	stuck     bool
	stuckWith catalog.DiskSet // the active disks then
	evacuated uint64          // one more than the array's count of changes when damaged stripes were last looked at
}

// Cleaner returns the chore that cleans while there is reason to, and no user to give way to.
func (m *Mover) Cleaner(ctx context.Context, requests *atomic.Uint64) func() {
	c := new(cleaner)
	return func() {
		wasQuiet := requests.Load() == c.requests
		c.requests = requests.Load()
		for more := true; more && ctx.Err() == nil && m.committer.Writable() == nil; {
			var err error
			more, err = m.cleanIfDue(c, wasQuiet && requests.Load() == c.requests)
			if err != nil {
				m.pool.Host.Log.Warn("cleaning", "error", err)
				return
			}
		}
	}
}

func (m *Mover) cleanIfDue(c *cleaner, quiet bool) (more bool, err error) {
	if quiet {
		if err := m.committer.Recount(); err != nil {
			return false, err
		}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if quiet && c.evacuated != m.committer.Changes()+1 {
		defer func() { c.evacuated = m.committer.Changes() + 1 }()
		if err := m.evacuateDamaged(); err != nil {
			return false, err
		}
	}
	layout := m.catalog.Layout()
	if len(m.pool.Candidates(nil)) < layout.Width() {
		return false, nil // new stripes would lack strips that the old ones may get back
	}
	active := catalog.SetOf(m.pool, (*pool.Member).Active)
	o, err := m.catalog.Occupancy()
	dead, capacity := o.Dead-o.Leaving, int64(layout.Capacity)
	stillStuck := c.stuck && c.stuckWith == active && max(dead-c.stuckAt, c.stuckAt-dead) < capacity
	if err != nil || dead < 2*capacity || stillStuck {
		return false, err
	}
	c.underWay = dead > o.Live/startCleaningAt || c.underWay && dead > o.Live/stopCleaningAt
	// Beside users, clean only where that is cheap and they would soon have to wait for it.
	if !c.underWay || !quiet && (dead < o.Live/2 || dead < m.space.Unwritten(o)) {
		return false, nil
	}
	more, err = m.cleanStep(worthwhileShare, NoDisk)
	if err == nil {
		err = m.committer.Commit()
	}
	c.stuck, c.stuckAt, c.stuckWith = !more, dead, active
	return more && err == nil, err
}
