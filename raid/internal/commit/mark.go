package commit

import (
	"encoding/binary"
	"time"

	"sxfs/metadata"
	"sxfs/raid/internal/catalog"
	"sxfs/raid/internal/journal"
)

// This file bounds what a mount has to read after a crash.

const (
	// maxUnmarked is how far the journal may go on before the index is marked again.
	maxUnmarked = 8 << 20
	// After a mark, the index is left to users for markRest times as long as that took,
	// up to maxMarkRest.
	markRest    = 4
	maxMarkRest = 2 * time.Second
)

// Marker returns the chore that marks the index. Only commits make a mark due, so it
// does no I/O on an idle array, and it holds no lock during any.
func (c *Committer) Marker() func() {
	var (
		marked    uint64 // a block of the journal
		restUntil time.Time
	)
	return func() {
		var write func()
		c.mu.Lock()
		// A mark is of no use once the journal has been cut after it.
		tail, began := c.ledger.Tail().Block, c.host.Now()
		outrun := marked < c.ledger.Published().Journal.Start.Block || c.checkpoint != nil && marked < c.checkpoint.Cut().Block
		if outrun || !began.Before(restUntil) {
			write = c.store.Mark(outrun || tail-marked >= journal.BlocksFor(maxUnmarked), catalog.Revise)
		}
		c.mu.Unlock()
		if write == nil {
			return
		}
		write()
		now := c.host.Now()
		marked, restUntil = tail, now.Add(min(markRest*now.Sub(began), maxMarkRest))
	}
}

// FirstDoubted is a stripe below which the mount has none to verify.
func (c *Committer) FirstDoubted() metadata.StripeID { return c.firstDoubted }

// findFirstDoubted looks for the stripes that were given strips after the labels' tail,
// which are all that a crash alone casts doubt on. Damaged ones are looked at again too.
func (c *Committer) findFirstDoubted() error {
	if c.clean || c.ledger.Lagging() {
		return nil
	}
	c.firstDoubted = c.catalog.NextID()
	err := c.ledger.ReplayFrom(c.ledger.Published().Tail, batchesTo(func(batch []byte) (err error) {
		c.firstDoubted, err = metadata.FirstStripeIn(batch, c.firstDoubted)
		return err
	}))
	if err != nil {
		return err
	}
	return c.store.View(func(tx *metadata.Tx) error {
		for id := range tx.DamagedStripes() {
			c.firstDoubted = min(c.firstDoubted, id)
		}
		return nil
	})
}

// standsAlone tells from its first bytes whether a record holds the whole open stripe.
func standsAlone(first []byte) bool {
	return len(first) >= recordHeaderSize && binary.LittleEndian.Uint32(first[16:]) == 0
}

// farFromTail tells whether the open stripe is spread over so much of the journal that
// the next record should hold all of it again. That adds at most an eighth to the journal.
func (c *Committer) farFromTail() bool {
	from := c.ledger.Published().Journal.Start.Block
	if c.durable.since != nil {
		from = max(from, c.durable.since.Block)
	}
	return c.ledger.Tail().Block-from > journal.BlocksFor(8*max(maxBatch, int64(c.catalog.Layout().Capacity)))
}
