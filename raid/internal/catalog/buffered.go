package catalog

import (
	"slices"

	"sxfs/metadata"
	"sxfs/raid/internal/buffer"
	"sxfs/raid/internal/stripe"
)

// bufferMemory is about what the stripes that are not yet synced may take.
const bufferMemory = 128 << 20

// MaxBuffered is how many stripes may be in memory with no record.
func (c *Catalog) MaxBuffered() int {
	if c.pool.Host.Small() {
		return 8
	}
	return max(4, bufferMemory/c.Layout().ImageSize())
}

// NewStripe returns an empty stripe in memory, with a new id.
func (c *Catalog) NewStripe(layout *stripe.Layout) *buffer.Stripe {
	return buffer.New(c.ledger, c.NewID(), layout)
}

// Open is the open stripe, or nil. It needs the store's lock.
func (c *Catalog) Open() *buffer.Stripe { return c.open }

// Fill makes a stripe the open one, with a length. If that is all that it holds, it is
// sealed and starts on its way to the disks. It needs the store's lock.
func (c *Catalog) Fill(b *buffer.Stripe, length int) (sealed bool) {
	c.open, b.Length = b, length
	if length < b.Image.Capacity {
		return false
	}
	c.open, c.sealed = nil, append(c.sealed, b)
	if len(c.sealed) >= c.MaxBuffered()/2 {
		c.signals.Nudge()
	}
	b.StartWriting()
	return true
}

// Sealed lists the full stripes that have no record yet, oldest first.
func (c *Catalog) Sealed() (stripes []*buffer.Stripe) {
	_ = c.View(func(*metadata.Tx) error { stripes = slices.Clone(c.sealed); return nil }) // it reads no record
	return stripes
}

// Buffered finds a stripe that has no record yet. It needs the store's lock.
func (c *Catalog) Buffered(id metadata.StripeID) *buffer.Stripe {
	if c.open != nil && c.open.ID == id {
		return c.open
	}
	for _, b := range c.sealed {
		if b.ID == id {
			return b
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
			tx.PutStripe(b.Record)
		}
	}
	if tx.Err() != nil {
		return nil
	}
	for _, b := range stripes {
		if !slices.Contains(dead, b) {
			c.Enter(b.Record)
		}
		c.Unpublished.Add(int64(b.Image.Capacity))
	}
	c.sealed = slices.Delete(c.sealed, 0, len(stripes))
	return dead
}

// Adopt gives a record, which takes over its slots, to a durable stripe that was never open.
func (c *Catalog) Adopt(tx *metadata.Tx, b *buffer.Stripe) {
	b.HandOver()
	b.Record.Commit = c.building
	tx.PutStripe(b.Record)
	c.Enter(b.Record)
	c.Unpublished.Add(int64(b.Image.Capacity))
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
	cut := Cut{Number: c.building, NextID: c.NextID(), Open: c.open, Sealed: slices.Clone(c.sealed), Frees: append(c.frees, dead...)}
	if c.open != nil {
		cut.Filled = c.open.Length
	}
	c.building, c.frees = c.building+1, nil
	return cut
}
