package catalog

import (
	"slices"

	"sxfs/metadata"
	"sxfs/raid/internal/buffer"
	"sxfs/raid/internal/stripe"
)

// bufferMemory is about what the stripes that are not yet synced may take. Each sync that
// wins some of it back costs a rotating disk a turn of its platter.
const bufferMemory = 256 << 20

// MaxBuffered is for how many stripes with no record there is memory.
func (c *Catalog) MaxBuffered() int {
	if c.pool.Host.Small() {
		return 10
	}
	return max(4, bufferMemory/c.Layout().ImageSize())
}

// Batch is how many stripes are gathered together. There is memory for one batch on its
// way, the next being filled, and the copy of that.
func (c *Catalog) Batch() int { return max(2, (c.MaxBuffered()-1)/3) }

// A Backlog counts the full stripes that have no record yet.
type Backlog struct{ Sealed, Held int }

// Memory is in stripes. Those that are held count twice, since gathering copies them.
func (b Backlog) Memory() int { return b.Sealed + 2*b.Held }

// Backlog takes the store's lock.
func (c *Catalog) Backlog() (b Backlog) {
	_ = c.View(func(*metadata.Tx) error { b = c.backlog(); return nil }) // it reads no record
	return b
}

func (c *Catalog) backlog() Backlog { return Backlog{len(c.sealed), len(c.held)} }

// SyncDue tells whether it is time to win memory back. That is as late as leaves writers
// enough to keep the disks supplied meanwhile.
func (c *Catalog) SyncDue(b Backlog) bool {
	return b.Sealed >= c.Batch() && b.Memory() >= c.MaxBuffered()*3/4
}

// NewStripe returns an empty stripe in memory, with a new id.
func (c *Catalog) NewStripe(layout *stripe.Layout) *buffer.Stripe {
	return buffer.New(c.ledger, c.NewID(), layout)
}

// Open is the open stripe, or nil. It needs the store's lock.
func (c *Catalog) Open() *buffer.Stripe { return c.open }

// Fill makes a stripe the open one, with a length. If that is all that it holds, it is
// sealed and starts on its way to the disks, unless it is to be held or follows others
// that are. It needs the store's lock.
func (c *Catalog) Fill(b *buffer.Stripe, length int, hold bool) (sealed bool) {
	c.open, b.Length = b, length
	if length < b.Image.Capacity {
		return false
	}
	c.open, c.held = nil, append(c.held, b)
	if !hold && len(c.held) == 1 {
		c.Start(1, c.held)
	}
	if c.SyncDue(c.backlog()) {
		c.signals.Nudge()
	}
	return true
}

// Start starts some stripes on their way to the disks, in place of a number of those that
// have been held longest. It needs the store's lock.
func (c *Catalog) Start(held int, stripes []*buffer.Stripe) {
	for _, b := range stripes {
		b.StartWriting()
	}
	c.sealed = append(c.sealed, stripes...)
	c.held = slices.Delete(c.held, 0, held)
}

// Unsettled lists the full stripes that have no record yet, oldest first: those on their
// way to the disks, and those that are held.
func (c *Catalog) Unsettled() (sealed, held []*buffer.Stripe) {
	_ = c.View(func(*metadata.Tx) error { // it reads no record
		sealed, held = slices.Clone(c.sealed), slices.Clone(c.held)
		return nil
	})
	return sealed, held
}

// Buffered finds a stripe that has no record yet. It needs the store's lock.
func (c *Catalog) Buffered(id metadata.StripeID) *buffer.Stripe {
	if c.open != nil && c.open.ID == id {
		return c.open
	}
	for _, list := range [...][]*buffer.Stripe{c.sealed, c.held} {
		for _, b := range list {
			if b.ID == id {
				return b
			}
		}
	}
	return nil
}

// Settle gives records to the oldest sealed stripes, which are durable, as of a commit.
// It returns those that get none, since they have died already.
func (c *Catalog) Settle(tx *metadata.Tx, stripes []*buffer.Stripe, commit uint64) (dead []*buffer.Stripe) {
	for _, b := range stripes {
		b.Record.Commit = commit
		if tx.Unused(b.ID) {
			dead = append(dead, b)
		} else {
			b.PutRecord(tx)
		}
	}
	if tx.Err() != nil {
		return nil
	}
	for _, b := range stripes {
		if !slices.Contains(dead, b) {
			c.Enter(b.Record)
		}
		c.Unpublished.Add(1)
	}
	c.sealed = slices.Delete(c.sealed, 0, len(stripes))
	return dead
}

// Adopt gives a record, which takes over its slots, to a durable stripe that was never open.
func (c *Catalog) Adopt(tx *metadata.Tx, b *buffer.Stripe) {
	b.HandOver()
	b.Record.Commit = c.building
	b.PutRecord(tx)
	c.Enter(b.Record)
	c.Unpublished.Add(1)
}

// A Cut is the stripes as they are at the moment of a commit.
type Cut struct {
	Number uint64
	NextID metadata.StripeID
	Open   *buffer.Stripe // or nil
	Filled int            // its length then
	Sealed []*buffer.Stripe
	Frees  []DeferredFree
}

// Cut deletes the records of stripes that have died, and ends the commit that changes
// have gone into. It must be the last of that commit's transactions.
func (c *Catalog) Cut(tx *metadata.Tx) Cut {
	var dead []DeferredFree
	for _, id := range tx.Emptied() {
		if s, ok := tx.Stripe(id); ok && tx.Unused(id) {
			tx.DeleteStripe(id)
			dead = append(dead, DeferredFree{id, KindOf(s), PlacesOf(s), true})
		}
	}
	if tx.Err() != nil {
		return Cut{}
	}
	for _, f := range dead {
		c.recorded -= f.kind.Capacity()
		c.leaving.Add(f.kind.Capacity())
	}
	c.Start(len(c.held), c.held)
	cut := Cut{Number: c.building, NextID: c.NextID(), Open: c.open, Sealed: slices.Clone(c.sealed), Frees: append(c.frees, dead...)}
	if c.open != nil {
		cut.Filled = c.open.Length
	}
	c.building, c.frees = c.building+1, nil
	return cut
}
