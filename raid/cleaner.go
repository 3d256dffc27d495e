package raid

import (
	"cmp"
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
	// maxVictims bounds the list of the emptiest stripes.
	maxVictims = 16 << 10
)

// The cleaner wins back the room of dead bytes in stripes that still have live
// ones, by moving those together.
type cleaner struct {
	mu      sync.Mutex
	victims []metadata.StripeID // what is left of the last survey, emptiest first

	// These belong to the background.
	underWay  bool
	requests  uint64 // the array's count, when last seen
	stuckAt   int64  // the dead bytes when cleaning last found nothing to gain
	stuck     bool
	evacuated uint64 // one more than the array's count of changes when damaged stripes were last looked at
}

// Reclaim frees room for a writer that has found none, if there is any to free.
// Unless it returns true, another call would free no more.
func (a *Array) Reclaim() (more bool, err error) {
	a.cleaner.mu.Lock()
	defer a.cleaner.mu.Unlock()
	before := a.pool.FreeStripes(a.layout().Width())
	if err := a.recount(); err != nil {
		return false, err
	}
	for more = true; more; {
		if err := errors.Join(a.Writable(), a.Commit()); err != nil {
			return false, err
		}
		if a.pool.FreeStripes(a.layout().Width()) > before {
			return true, nil
		}
		if more, err = a.cleanStep(neededShare); err != nil {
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
		c.mu.Lock()
		more, err = a.cleanIfDue(wasQuiet && a.requests.Load() == requests)
		c.mu.Unlock()
		if err != nil {
			a.log.Warn("cleaning", "error", err)
		}
	}
}

func (a *Array) cleanIfDue(quiet bool) (more bool, err error) {
	c := &a.cleaner
	if quiet {
		if err := a.recount(); err != nil {
			return false, err
		}
		if c.evacuated != a.changes.Load()+1 {
			defer func() { c.evacuated = a.changes.Load() + 1 }()
			if err := a.evacuateDamaged(); err != nil {
				return false, err
			}
		}
	}
	o, err := a.occupancy()
	dead, capacity := o.dead-a.leaving.Load(), int64(a.layout().Capacity)
	if err != nil || dead < 2*capacity || c.stuck && max(dead-c.stuckAt, c.stuckAt-dead) < capacity {
		return false, err
	}
	c.underWay = dead > o.live/startCleaningAt || c.underWay && dead > o.live/stopCleaningAt
	// Beside users, clean only where that is cheap and they would soon have to wait for it.
	if !c.underWay || !quiet && (dead < o.live/2 || dead < a.unwritten(o)) {
		return false, nil
	}
	if more, err = a.cleanStep(worthwhileShare); err == nil {
		err = a.Commit()
	}
	c.stuck, c.stuckAt = !more, dead
	return more && err == nil, err
}

// recount brings up to date the live bytes of stripes that files have shared.
func (a *Array) recount() error {
	const perStep = 16
	for {
		var due []metadata.StripeID
		err := a.store.View(func(tx *metadata.Tx) error { due = tx.Miscounted(64 * perStep); return nil })
		if err != nil || len(due) == 0 {
			return err
		}
		for ids := range slices.Chunk(due, perStep) {
			err := a.tidy(func(tx *metadata.Tx) error {
				for _, id := range ids {
					tx.Recount(id)
				}
				return nil
			})
			if err != nil {
				return err
			}
		}
		if len(due) < 64*perStep {
			return nil
		}
	}
}

// cleanStep moves some of the emptiest stripes, and returns false if there is
// nothing to gain.
//
// A step that fills its targets empties at least as many stripes, and leaves the
// next one emptier. So cleaning never needs more than one free stripe.
func (a *Array) cleanStep(share int64) (bool, error) {
	c := &a.cleaner
	for surveyed := false; ; surveyed = true {
		if surveyed {
			var err error
			if c.victims, err = a.survey(share); err != nil {
				return false, err
			}
		}
		moved, err := a.moveIf(&c.victims, pool.ForMove, func(m *move) bool { return m.room == 0 || m.drained() > m.filled() })
		if moved || surveyed || err != nil {
			return moved, err
		}
	}
}

// moveIf moves the first stripes of a list, if that passes a test, and takes
// them off the list.
func (a *Array) moveIf(ids *[]metadata.StripeID, purpose pool.Purpose, worthwhile func(*move) bool) (moved bool, err error) {
	if len(*ids) == 0 {
		return false, nil
	}
	m, err := a.beginMove(max(1, len(*ids)-1), purpose)
	if err != nil {
		return false, ignoreFull(err)
	}
	defer m.end()
	done, err := m.choose(*ids)
	if err == nil && len(m.sources) == 0 {
		*ids = (*ids)[done:]
	}
	if err != nil || len(m.sources) == 0 || !worthwhile(m) {
		return false, err
	}
	changes := a.changes.Load()
	if err := m.run(); errors.Is(err, ErrDataLost) {
		// The damage is now recorded, and the next try goes around it.
		return a.changes.Load() > changes, nil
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

// survey lists the emptiest of the stripes of which a share is dead, as many as
// it takes to free whole ones.
func (a *Array) survey(share int64) ([]metadata.StripeID, error) {
	type victim struct {
		id         metadata.StripeID
		live, size int64
	}
	var victims []victim
	keepEmptiest := func() {
		slices.SortStableFunc(victims, func(a, b victim) int { return cmp.Compare(a.live*b.size, b.live*a.size) })
		victims = victims[:min(len(victims), maxVictims)]
	}
	capacity := int64(a.layout().Capacity)
	for next, more := metadata.StripeID(0), true; more; {
		err := a.store.View(func(tx *metadata.Tx) error {
			looked := 0
			for u := range tx.Usages(next) {
				if looked++; looked > stripesPerView {
					next = u.Stripe
					return nil
				}
				if u.Live == capacity {
					continue
				}
				if s, ok := tx.Stripe(u.Stripe); ok && tx.Damage(s.ID) == nil {
					if size := kindOf(s).capacity(); size-u.Live >= size/share {
						victims = append(victims, victim{s.ID, u.Live, size})
					}
				}
			}
			more = false
			return nil
		})
		if err != nil {
			return nil, err
		}
		if !more || len(victims) > 2*maxVictims {
			keepEmptiest()
		}
	}
	var ids []metadata.StripeID
	var dead, gain int64
	useful := 0 // how many of them it takes for the whole gain
	for i, v := range victims {
		ids, dead = append(ids, v.id), dead+v.size-v.live
		if dead/capacity > gain {
			gain, useful = dead/capacity, i+1
		}
	}
	return ids[:useful], nil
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
		moved, err = a.moveIf(&ids, pool.ForData, always)
	}
	return err
}
