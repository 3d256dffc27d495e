package catalog

import (
	"slices"
	"sync"

	"sxfs/metadata"
	"sxfs/raid/internal/pool"
)

// A DeferredFree is what a stripe gives up when its record is deleted or replaced. It
// waits until that change is durable.
type DeferredFree struct {
	stripe metadata.StripeID
	kind   Kind
	places []metadata.Place
	whole  bool // the stripe is dead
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

// Pin must be called in the transaction that read the stripe's record.
func (c *Catalog) Pin(id metadata.StripeID) {
	c.pins.mu.Lock()
	defer c.pins.mu.Unlock()
	if c.pins.byStripe[id] == nil {
		c.pins.byStripe[id] = new(pin)
	}
	c.pins.byStripe[id].readers++
}

// Unpin frees nothing itself, so that no read ever waits for the pool.
func (c *Catalog) Unpin(id metadata.StripeID) {
	c.pins.mu.Lock()
	defer c.pins.mu.Unlock()
	p := c.pins.byStripe[id]
	p.readers--
	if p.readers == 0 && len(p.freed) == 0 {
		delete(c.pins.byStripe, id)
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

// Release frees the slots that were kept for readers who have finished, and carries out
// the frees of a commit that is durable. It must not run beside a commit.
func (c *Catalog) Release(frees ...DeferredFree) {
	c.pool.Free(pool.ForData, c.pins.takeUnpinned()...)
	for _, f := range frees {
		c.counts.add(f.kind, -1)
		if f.whole {
			c.leaving.Add(-f.kind.Capacity())
			c.Unrecorded.Forget(f.stripe)
		}
		for _, place := range f.places {
			// Nobody reads an offline disk, and it cannot leave while it holds a slot.
			if !c.pool.At(place).Online() || !c.pins.hold(f.stripe, place) {
				c.pool.Free(pool.ForData, place)
			}
		}
	}
}

func (p *pins) takeUnpinned() (places []metadata.Place) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for id, pin := range p.byStripe {
		if pin.readers == 0 {
			places = append(places, pin.freed...)
			delete(p.byStripe, id)
		}
	}
	return places
}

// Unfreed lists the slots that no record holds any more and that are still taken, with
// those of a commit that is pending.
func (c *Catalog) Unfreed(pending []DeferredFree) (places []metadata.Place) {
	_ = c.View(func(*metadata.Tx) error { pending = slices.Concat(c.frees, pending); return nil }) // it reads no record
	for _, f := range pending {
		places = append(places, f.places...)
	}
	c.pins.mu.Lock()
	defer c.pins.mu.Unlock()
	for _, p := range c.pins.byStripe {
		places = append(places, p.freed...)
	}
	return places
}
