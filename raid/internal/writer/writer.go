// Package writer appends users' data to the open stripe. It accepts a write only once
// there are slots for it, so a full array gives ENOSPC and never a lost write. And data
// becomes visible in the same transaction as the extents that point at it.
package writer

import (
	"fmt"
	"sync"
	"sync/atomic"
	"syscall"

	"sxfs/metadata"
	"sxfs/raid/internal/buffer"
	"sxfs/raid/internal/catalog"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/stripe"
)

// MaxWrite is the most that one Write takes.
const MaxWrite = 1 << 20

// Committer is what a writer needs of a commit.Committer.
type Committer interface {
	Admit(grows bool) error
	Apply(change func(*metadata.Tx) error) error
	Commit() error
	SettleIfMoreThan(limit int) error
	CatchUp()
}

// A Writer is safe for concurrent use.
type Writer struct {
	catalog   *catalog.Catalog
	committer Committer
	placed    atomic.Int64 // how many stripes of the queue have slots

	mu    sync.Mutex
	queue []*buffer.Stripe // the open stripe, if there is one, and those made ready to follow it
}

// New returns a writer that goes on with a catalog's open stripe.
func New(c *catalog.Catalog, committer Committer) *Writer {
	w := &Writer{catalog: c, committer: committer}
	if open := c.Open(); open != nil { // nothing else runs yet
		w.queue = []*buffer.Stripe{open}
	}
	return w
}

// Placed counts the stripes that have slots and are not full.
func (w *Writer) Placed() int64 { return w.placed.Load() }

// Write appends data to the open stripe, and runs a transaction that must make
// extents of the spans where it went. If aligned, the data starts a block.
func (w *Writer) Write(data []byte, aligned bool, link func(*metadata.Tx, []metadata.Span) error) error {
	if len(data) == 0 || len(data) > MaxWrite {
		return fmt.Errorf("a write of %d bytes: %w", len(data), syscall.EINVAL)
	}
	var sealed bool
	defer func() { // without the lock, so that others write meanwhile
		if sealed {
			w.committer.CatchUp()
		}
	}()
	w.mu.Lock()
	defer w.mu.Unlock()
	if err := w.committer.Admit(true); err != nil {
		return err
	}

	// Readers and commits look only at bytes below a stripe's length, so the
	// copying needs no lock but the writer's.
	var spans []metadata.Span
	var lengths []int
	for i := 0; len(data) > 0; i++ {
		b, err := w.ready(i)
		if err != nil {
			return err
		}
		start := b.Length
		if aligned {
			start = (start + stripe.BlockSize - 1) / stripe.BlockSize * stripe.BlockSize
			b.Image.Zero(b.Length, start-b.Length)
		}
		n := min(len(data), b.Image.Capacity-start)
		if n > 0 {
			b.Image.CopyIn(start, data[:n])
			spans = append(spans, metadata.Span{Stripe: b.ID, Offset: start, Length: n})
		}
		data, lengths = data[n:], append(lengths, start+n)
	}

	return w.committer.Apply(func(tx *metadata.Tx) error {
		if err := link(tx, spans); err != nil {
			return err
		}
		sealed = lengths[0] == w.queue[0].Image.Capacity
		hold := sealed && w.interleaved(tx, w.queue[0])
		for i := 0; i < len(lengths) && tx.Err() == nil; i++ {
			w.fillTo(lengths[i], hold)
		}
		return nil
	})
}

// interleaved tells whether a stripe has several sizeable pieces from the middle of files.
// A file that is written in order leaves it one, and small files none.
func (w *Writer) interleaved(tx *metadata.Tx, b *buffer.Stripe) bool {
	sizeable, pieces := min(8<<10, b.Image.Capacity/256), 0
	for e := range tx.ExtentsIn(b.ID) {
		if e.Start > 0 && e.Span.Length >= sizeable {
			pieces++
		}
		if pieces == 2 {
			return true
		}
	}
	return false
}

// ready returns the ith stripe of the queue, with slots to go to.
func (w *Writer) ready(i int) (*buffer.Stripe, error) {
	if i == len(w.queue) {
		if err := w.committer.SettleIfMoreThan(max(0, w.catalog.MaxBuffered()-len(w.queue)-1)); err != nil {
			return nil, err
		}
		w.queue = append(w.queue, w.catalog.NewStripe(w.catalog.Layout()))
	}
	return w.queue[i], w.place(w.queue[i], pool.ForData)
}

func (w *Writer) place(b *buffer.Stripe, purpose pool.Purpose) error {
	if b.HasSlots() { // or bytes that the journal holds safely would end in a stripe that lacks a strip
		err := b.TakeMissingSlots(purpose)
		if err != nil {
			w.freeSlots() // which are no room any more
		}
		return err
	}
	if err := b.TakeSlots(purpose); err != nil {
		return err
	}
	w.placed.Add(1)
	return nil
}

// fillTo sets the length of the first stripe of the queue. It needs the store's lock too.
func (w *Writer) fillTo(length int, hold bool) {
	if w.catalog.Fill(w.queue[0], length, hold) {
		w.queue = w.queue[1:]
		w.placed.Add(-1)
	}
}

// FreeSlots frees the slots that were taken for stripes not yet filled. The next
// Write takes others.
func (w *Writer) FreeSlots() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.freeSlots()
}

func (w *Writer) freeSlots() {
	w.placed.Store(0)
	for _, b := range w.queue {
		b.FreeSlots()
	}
}

// SwitchLayout runs adopt, which must set a layout, while writes wait. The journal cannot
// say which geometry an open stripe has, so that is sealed and committed first.
func (w *Writer) SwitchLayout(layout *stripe.Layout, adopt func() error) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if layout == w.catalog.Layout() {
		return adopt()
	}
	if len(w.queue) > 0 && w.queue[0].Length > 0 {
		if err := w.sealEarly(w.queue[0]); err != nil {
			return err
		}
	}
	w.freeSlots()
	w.queue = nil
	if err := w.committer.Commit(); err != nil {
		return err
	}
	return adopt()
}

// sealEarly fills the open stripe with zeros. It will be rewritten, and so may borrow.
func (w *Writer) sealEarly(b *buffer.Stripe) error {
	if err := w.place(b, pool.ForRewrite); err != nil {
		return err
	}
	b.Image.Zero(b.Length, b.Image.Capacity-b.Length)
	if err := w.committer.Admit(false); err != nil {
		return err
	}
	return w.committer.Apply(func(*metadata.Tx) error { w.fillTo(b.Image.Capacity, false); return nil })
}

// Pause holds writes back until resume is called. It lists the stripes that are not yet full.
func (w *Writer) Pause() (queue []*buffer.Stripe, resume func()) {
	w.mu.Lock()
	return w.queue, w.mu.Unlock
}
