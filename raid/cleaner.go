package raid

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"sxfs/metadata"
	"sxfs/raid/internal/pool"
)

const (
	cleanInterval = time.Second
	// On a quiet array, cleaning starts and stops at these ratios of live bytes to dead.
	startCleaningAt, stopCleaningAt = 20, 40
	// A stripe is moved only if this share of it is dead, or the second if a writer waits.
	worthwhileShare, neededShare = 16, 256
)

// The cleaner wins back the room of dead bytes in stripes that still have live
// ones, by moving those together.
type cleaner struct {
	mu      sync.Mutex
	victims []metadata.StripeID // what is left of the last survey, emptiest first
	// unlevelled is the disks' room when gatherRoom last found no strip to move.
	unlevelled map[*pool.Member]int64
	levelAgain deadline

	// These belong to the background.
	underWay  bool
	requests  uint64 // the array's count, when last seen
	stuckAt   int64  // the dead bytes when cleaning last found nothing to gain
	stuck     bool
	stuckWith diskSet // the active disks then
	evacuated uint64  // one more than the array's count of changes when damaged stripes were last looked at
}

// Reclaim frees room for a writer that has found none, if there is any to free.
// Unless it returns true, another call would free no more.
func (a *Array) Reclaim() (more bool, err error) { return a.reclaim(anyDisk) }

// reclaim is Reclaim by moves that need not make up for the strips on some disks.
func (a *Array) reclaim(lost func(*pool.Member) bool) (more bool, err error) {
	a.cleaner.mu.Lock()
	defer a.cleaner.mu.Unlock()
	before := a.pool.FreeStripes(a.layout().Width())
	recounted := false
	for more = true; more; {
		if err := errors.Join(a.Writable(), a.Commit()); err != nil {
			return false, err
		}
		if a.pool.FreeStripes(a.layout().Width()) > before {
			return true, nil
		}
		more, err = a.cleanStep(neededShare, lost)
		if err == nil && !more && !recounted { // files that shared bytes may have let go of more
			more, recounted, err = true, true, a.recount()
		}
		if err == nil && !more {
			more, err = a.gatherRoom()
		}
		if err != nil {
			return false, err
		}
	}
	return false, nil
}

// cleanInBackground cleans while there is reason to, and no user to give way to.
func (a *Array) cleanInBackground(ctx context.Context) {
	c := &a.cleaner
	requests := a.requests.Load()
	wasQuiet := requests == c.requests
	c.requests = requests
	for more := true; more && ctx.Err() == nil && a.Writable() == nil; {
		var err error
		quiet := wasQuiet && a.requests.Load() == requests
		if quiet {
			err = a.recount()
		}
		if err == nil {
			c.mu.Lock()
			more, err = a.cleanIfDue(quiet)
			c.mu.Unlock()
		}
		if err != nil {
			a.log.Warn("cleaning", "error", err)
			return
		}
	}
}

func (a *Array) cleanIfDue(quiet bool) (more bool, err error) {
	c := &a.cleaner
	if quiet && c.evacuated != a.changes.Load()+1 {
		defer func() { c.evacuated = a.changes.Load() + 1 }()
		if err := a.evacuateDamaged(); err != nil {
			return false, err
		}
	}
	if len(a.pool.Candidates(nil)) < a.layout().Width() {
		return false, nil // new stripes would lack strips that the old ones may get back
	}
	active := setOf(a.pool, (*pool.Member).Active)
	o, err := a.occupancy()
	dead, capacity := o.dead-a.leaving.Load(), int64(a.layout().Capacity)
	stillStuck := c.stuck && c.stuckWith == active && max(dead-c.stuckAt, c.stuckAt-dead) < capacity
	if err != nil || dead < 2*capacity || stillStuck {
		return false, err
	}
	c.underWay = dead > o.live/startCleaningAt || c.underWay && dead > o.live/stopCleaningAt
	// Beside users, clean only where that is cheap and they would soon have to wait for it.
	if !c.underWay || !quiet && (dead < o.live/2 || dead < a.unwritten(o)) {
		return false, nil
	}
	if more, err = a.cleanStep(worthwhileShare, noDisk); err == nil {
		err = a.Commit()
	}
	c.stuck, c.stuckAt, c.stuckWith = !more, dead, active
	return more && err == nil, err
}

// cleanStep moves some of the emptiest stripes, and returns false if there is
// nothing to gain, or only at the cost of strips on other disks than the lost.
//
// A step that fills its targets empties at least as many stripes, and leaves the
// next one emptier. So cleaning never needs more than one stripe's slots.
func (a *Array) cleanStep(share int64, lost func(*pool.Member) bool) (bool, error) {
	c := &a.cleaner
	gains := func(m *move) bool { return m.room == 0 || m.drained() > m.filled() }
	for surveyed := false; ; surveyed = true {
		var err error
		if surveyed {
			if c.victims, err = a.survey(share); err != nil {
				return false, err
			}
		}
		moved, err := a.moveIf(&c.victims, pool.ForMove, lost, gains)
		if errors.Is(err, errNoSlots) {
			moved, err = a.swapIf(&c.victims, lost, gains)
		}
		if err = ignoreBlocked(err); moved || surveyed || err != nil {
			return moved, err
		}
	}
}

// ignoreBlocked drops the errors that only say that a move has to wait.
func ignoreBlocked(err error) error {
	if errors.Is(err, errNoSlots) || errors.Is(err, errWeaker) {
		return nil
	}
	return err
}

// moveIf moves the first stripes of a list, if that passes a test, and takes
// them off the list.
func (a *Array) moveIf(ids *[]metadata.StripeID, purpose pool.Purpose, lost func(*pool.Member) bool, worthwhile func(*move) bool) (bool, error) {
	if len(*ids) == 0 {
		return false, nil
	}
	m, err := a.beginMove(max(1, len(*ids)-1), purpose, lost)
	if err != nil {
		return false, err
	}
	return m.runIf(ids, worthwhile)
}

// runIf is the rest of moveIf, once there are targets. It ends the move.
func (m *move) runIf(ids *[]metadata.StripeID, worthwhile func(*move) bool) (moved bool, err error) {
	defer m.end()
	done, err := m.choose(*ids)
	if err == nil && len(m.sources) == 0 {
		*ids = (*ids)[done:]
	}
	if err != nil || len(m.sources) == 0 || !worthwhile(m) {
		return false, err
	}
	changes := m.changes.Load()
	if err := m.run(); errors.Is(err, ErrDataLost) {
		// The damage is now recorded, and the next try goes around it.
		return m.changes.Load() > changes, nil
	} else if err != nil {
		return false, err
	}
	*ids = (*ids)[done:]
	return true, nil
}

func always(*move) bool { return true }

func ignoreFull(err error) error {
	if pool.Full(err) {
		return nil
	}
	return err
}

// evacuateDamaged moves what can still be read out of stripes that have parts
// beyond repair. That gives it back its redundancy, and lets such a stripe die
// once the damaged files are gone. It needs cleaner.mu.
func (a *Array) evacuateDamaged() error {
	var ids []metadata.StripeID
	err := a.store.View(func(tx *metadata.Tx) error {
		ids = slices.Collect(tx.DamagedStripes())
		return nil
	})
	if err != nil {
		return err
	}
	for moved := true; moved && err == nil; { // this may free no room, so it leaves the reserve alone
		moved, err = a.moveIf(&ids, pool.ForData, noDisk, always)
	}
	return ignoreBlocked(err)
}
