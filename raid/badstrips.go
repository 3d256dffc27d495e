package raid

import (
	"maps"
	"math"
	"slices"
	"sync"

	"sxfs/metadata"
)

// badStrips holds the strips that could not be read, from that moment until their
// stripes' records say so. On a read-only array they stay here.
type badStrips struct {
	mu      sync.RWMutex
	stripes map[metadata.StripeID]badStripe
}

type badStripe struct {
	record metadata.Stripe // as the last reader had it
	places []metadata.Place
}

// mark returns a record in which the strips at the bad places are Bad.
func (b badStripe) mark(s metadata.Stripe) metadata.Stripe {
	if len(b.places) == 0 {
		return s
	}
	s = s.Clone()
	for i, strip := range s.Strips {
		s.Strips[i].Bad = strip.Bad || slices.Contains(b.places, strip.Place)
	}
	return s
}

func (b *badStrips) add(s metadata.Stripe, column int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.stripes == nil {
		b.stripes = make(map[metadata.StripeID]badStripe)
	}
	places := b.stripes[s.ID].places
	if place := s.Strips[column].Place; !slices.Contains(places, place) {
		b.stripes[s.ID] = badStripe{s, append(slices.Clip(places), place)}
	}
}

// mark returns a record as it will be once the bad strips are recorded.
func (b *badStrips) mark(s metadata.Stripe) metadata.Stripe {
	b.mu.RLock()
	defer b.mu.RUnlock()
	return b.stripes[s.ID].mark(s)
}

func (b *badStrips) list() map[metadata.StripeID]badStripe {
	b.mu.RLock()
	defer b.mu.RUnlock()
	return maps.Clone(b.stripes)
}

func (b *badStrips) count() int {
	b.mu.RLock()
	defer b.mu.RUnlock()
	return len(b.stripes)
}

func (b *badStrips) forget(id metadata.StripeID) {
	b.mu.Lock()
	defer b.mu.Unlock()
	delete(b.stripes, id)
}

// forgetRecorded drops those of a list to which nothing has been added since.
func (b *badStrips) forgetRecorded(recorded map[metadata.StripeID]badStripe) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for id, old := range recorded {
		if slices.Equal(old.places, b.stripes[id].places) {
			delete(b.stripes, id)
		}
	}
}

// leastMargin is the least margin of the stripes here, given the usable disks.
func (b *badStrips) leastMargin(usable diskSet) int {
	least := math.MaxInt
	for _, bad := range b.list() {
		least = min(least, kindOf(bad.mark(bad.record)).margin(usable))
	}
	return least
}

// chargeStrip notes that a strip could not be read. It does not block.
func (a *Array) chargeStrip(s metadata.Stripe, column int) {
	if !s.Strips[column].Bad {
		a.badStrips.add(s, column)
		a.nudge()
	}
}

// recordBadStrips puts the bad strips into their stripes' records, durably, and has
// the healer rewrite them. If the array takes no changes, they wait.
func (a *Array) recordBadStrips() error {
	if a.badStrips.count() == 0 || a.Writable() != nil {
		return nil
	}
	changed := false
	err := a.tidy(func(tx *metadata.Tx) error {
		due := a.badStrips.list()
		for _, id := range slices.Sorted(maps.Keys(due)) {
			current, exists := tx.Stripe(id)
			if marked := due[id].mark(current); exists && !slices.Equal(marked.Strips, current.Strips) {
				a.replaceStripe(tx, current, marked, nil)
				changed = true
			}
		}
		if tx.Err() == nil {
			a.badStrips.forgetRecorded(due)
		}
		return nil
	})
	if err != nil || !changed {
		return err
	}
	a.healer.due.Store(true)
	return a.Commit()
}
