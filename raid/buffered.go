package raid

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"syscall"

	"sxfs/metadata"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/stripe"
)

// A buffered stripe is one that lives in memory: from when it is opened until
// its strips are synced and it has a record.
type buffered struct {
	id      metadata.StripeID
	image   *stripe.Image
	length  int      // of its data so far
	columns []column // nil until it has slots
	purpose pool.Purpose

	written func() // waits for the first try at writing it; then these are set:
	record  metadata.Stripe
	err     error
}

// A column is a strip on its way to a disk.
type column struct {
	index   int
	place   metadata.Place
	receipt pool.Receipt // of the write
	refused bool         // its disk was full, although the slot had been allocated
}

func (b *buffered) places() []metadata.Place {
	places := make([]metadata.Place, len(b.columns))
	for i, c := range b.columns {
		places[i] = c.place
	}
	return places
}

// takeSlots takes a slot for each column, or on each disk if some are gone.
func (b *buffered) takeSlots(p *pool.Pool, purpose pool.Purpose) error {
	width := b.image.Width()
	places := p.Take(width, purpose, nil)
	if len(places) < min(width, len(p.Candidates(nil))) {
		p.Free(purpose, places...)
		return fmt.Errorf("no room for a stripe: %w", syscall.ENOSPC)
	}
	// Shuffling spreads over all disks the parity, and the reads of a rebuild.
	b.columns, b.purpose = make([]column, width), purpose
	for i, index := range rand.New(rand.NewPCG(uint64(b.id), 0)).Perm(width) {
		b.columns[index].index = index
		if i < len(places) {
			b.columns[index].place = places[i]
		}
	}
	return nil
}

func (b *buffered) freeSlots(p *pool.Pool) {
	p.Free(b.purpose, b.places()...)
	b.columns = nil
}

// write writes the strips that no disk holds, moving those of failed disks to
// others if it can. It tells whether there were any.
func (b *buffered) write(p *pool.Pool) bool {
	var due []*column
	for i := range b.columns {
		c := &b.columns[i]
		if c.receipt.Holds() || c.refused {
			continue
		}
		if !p.At(c.place).Online() {
			p.Free(b.purpose, c.place)
			c.place = metadata.Place{}
			taken := p.Take(1, b.purpose, b.places())
			if len(taken) == 0 { // redundancy comes before the cleaner's reserve
				taken = p.Take(1, pool.ForMove, b.places())
			}
			if len(taken) > 0 {
				c.place = taken[0]
			}
		}
		if !c.place.Nowhere() {
			due = append(due, c)
		}
	}
	host.All(p.Host, due, func(c *column) { c.write(p, b.image, true) })
	return len(due) > 0
}

// write writes a strip to its place. Whether it got there is for its receipt to
// tell, after a sync.
func (c *column) write(p *pool.Pool, image *stripe.Image, fresh bool) {
	m := p.At(c.place)
	c.receipt = m.Receipt()
	err := m.Write(image.Strip(c.index), pool.Offset(c.place))
	if fresh && pool.Full(err) {
		p.Renew(c.place)
		err = m.Write(image.Strip(c.index), pool.Offset(c.place))
	}
	if c.refused = pool.Full(err); err != nil {
		c.receipt = pool.Receipt{}
	}
}

// persist returns nil once sealed stripes are durable, and their records say where.
func (a *Array) persist(stripes []*buffered) error {
	for _, b := range stripes {
		b.written()
	}
	for _, b := range stripes {
		if b.err != nil {
			return b.err
		}
		for i := range b.columns {
			b.columns[i].refused = false // there may be room by now
		}
	}
	for again := true; again; {
		a.pool.Sync()
		again = false
		for _, b := range stripes {
			again = b.write(a.pool) || again
		}
	}
	var errs []error
	for _, b := range stripes {
		errs = append(errs, a.checkWritten(b))
	}
	if err := errors.Join(errs...); err != nil {
		return err // all keep their slots, and at the next try may get all their strips
	}
	for _, b := range stripes {
		b.conclude(a.pool)
	}
	return nil
}

// checkWritten fails if too few of a stripe's strips were written.
func (a *Array) checkWritten(b *buffered) error {
	lacking, refused := 0, false
	for _, c := range b.columns {
		if c.refused || c.place.Nowhere() {
			lacking++
		}
		refused = refused || c.refused
	}
	switch {
	case lacking <= b.image.Parity():
		return nil
	case refused || a.ledger.Quorum() == nil:
		return fmt.Errorf("write stripe %d: %w", b.id, syscall.ENOSPC)
	}
	return fmt.Errorf("write stripe %d: %w", b.id, a.ledger.TooFewDisks())
}

// conclude notes in the record which strips were written, and frees the slots of the others.
func (b *buffered) conclude(p *pool.Pool) {
	for i := range b.columns {
		c := &b.columns[i]
		if c.refused {
			p.Free(b.purpose, c.place)
			c.place = metadata.Place{}
		}
		b.record.Strips[i].Place = c.place
	}
}

// settle syncs the oldest sealed stripes, gives them records by a transaction
// of a commit, and releases their memory. It needs commitMu.
func (a *Array) settle(stripes []*buffered, transact func(func(*metadata.Tx) error) error, commit uint64) error {
	if len(stripes) == 0 {
		return nil
	}
	if err := a.persist(stripes); err != nil {
		return err
	}
	var dead []*buffered
	err := transact(func(tx *metadata.Tx) error {
		for _, b := range stripes {
			if b.record.Commit = commit; tx.Unused(b.id) {
				dead = append(dead, b)
			} else {
				tx.PutStripe(b.record)
			}
		}
		if tx.Err() != nil {
			return nil
		}
		for _, b := range stripes {
			if !slices.Contains(dead, b) {
				a.enter(b.record)
			}
		}
		a.sealed = slices.Delete(a.sealed, 0, len(stripes))
		return nil
	})
	if err != nil {
		return err
	}
	for _, b := range dead {
		b.freeSlots(a.pool) // no record has ever named them
	}
	for _, b := range stripes {
		a.unproven.Add(int64(b.image.Capacity))
		b.image.Release()
	}
	return nil
}

func (a *Array) settleIfMany() error { return a.settleIfMoreThan(a.maxBuffered()/2 - 1) }

// settleIfMoreThan settles the sealed stripes, with no commit, if there are too many.
func (a *Array) settleIfMoreThan(limit int) error {
	sealed := func() (stripes []*buffered) {
		_ = a.store.View(func(*metadata.Tx) error { stripes = slices.Clone(a.sealed); return nil })
		return stripes
	}
	if len(sealed()) <= limit {
		return nil
	}
	a.commitMu.Lock()
	defer a.commitMu.Unlock()
	if a.pending != nil {
		if err := a.commitOnce(false); err != nil {
			return err
		}
	}
	if stripes := sealed(); len(stripes) > limit {
		return a.settle(stripes, a.update, a.ledger.Tail().Record+1)
	}
	return nil
}
