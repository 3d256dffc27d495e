package raid

import (
	"sync"

	"sxfs/metadata"
	"sxfs/raid/internal/pool"
)

// A leftover is what a stripe leaves behind when its record is deleted or
// replaced. It stays until that change is durable.
type leftover struct {
	stripe metadata.StripeID
	kind   kind
	places []metadata.Place
	whole  bool // the stripe is dead
}

func placesOf(s metadata.Stripe) []metadata.Place {
	places := make([]metadata.Place, len(s.Strips))
	for i, strip := range s.Strips {
		places[i] = strip.Place
	}
	return places
}

// pins keep the slots of stripes from being reused while they are read.
type pins struct {
	mu       sync.Mutex
	byStripe map[metadata.StripeID]*pin
}

type pin struct {
	readers int
	freed   []metadata.Place
}

// pin must be called in the transaction that read the stripe's record.
func (a *Array) pin(id metadata.StripeID) {
	a.pins.mu.Lock()
	defer a.pins.mu.Unlock()
	if a.pins.byStripe == nil {
		a.pins.byStripe = make(map[metadata.StripeID]*pin)
	}
	if a.pins.byStripe[id] == nil {
		a.pins.byStripe[id] = new(pin)
	}
	a.pins.byStripe[id].readers++
}

func (a *Array) unpin(id metadata.StripeID) {
	a.pins.mu.Lock()
	p := a.pins.byStripe[id]
	if p.readers--; p.readers == 0 && len(p.freed) == 0 {
		delete(a.pins.byStripe, id)
	}
	a.pins.mu.Unlock()
}

// releaseUnpinned frees the slots that were kept for readers who have finished.
// Like release it needs commitMu, so that no read ever waits for the pool.
func (a *Array) releaseUnpinned() {
	var places []metadata.Place
	a.pins.mu.Lock()
	for id, p := range a.pins.byStripe {
		if p.readers == 0 {
			places = append(places, p.freed...)
			delete(a.pins.byStripe, id)
		}
	}
	a.pins.mu.Unlock()
	a.pool.Free(pool.ForData, places...)
}

// freeUnpinned is releaseUnpinned for a caller that does not hold commitMu.
func (a *Array) freeUnpinned() {
	a.commitMu.Lock()
	defer a.commitMu.Unlock()
	a.releaseUnpinned()
}

// release clears away the leftovers of a commit that is durable.
func (a *Array) release(leftovers []leftover) {
	a.releaseUnpinned()
	for _, l := range leftovers {
		a.census.add(l.kind, -1)
		if l.whole {
			a.leaving.Add(-l.kind.capacity())
			a.troubles.forget(l.stripe)
		}
		for _, place := range l.places {
			// Nobody reads an offline disk, and it cannot leave while it holds a slot.
			if !a.pool.At(place).Online() || !a.pins.hold(l.stripe, place) {
				a.pool.Free(pool.ForData, place)
			}
		}
	}
}

// hold keeps a place from being freed, if its stripe has readers.
func (p *pins) hold(id metadata.StripeID, place metadata.Place) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	pin := p.byStripe[id]
	if pin != nil {
		pin.freed = append(pin.freed, place)
	}
	return pin != nil
}
