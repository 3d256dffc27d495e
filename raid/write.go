package raid

import (
	"fmt"
	"sync"
	"sync/atomic"
	"syscall"

	"sxfs/metadata"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/stripe"
)

// MaxWrite is the most that one Write takes.
const MaxWrite = 1 << 20

// bufferMemory is about what the stripes that are not yet synced may take.
const bufferMemory = 128 << 20

// The writer appends to the open stripe. Its queue is the open stripe, if there
// is one, and those made ready to follow it.
type writer struct {
	mu     sync.Mutex
	queue  []*buffered
	placed atomic.Int64 // how many of them have slots
}

// abandon frees the slots that were taken for stripes not yet filled. The next
// Write takes others.
func (w *writer) abandon(p *pool.Pool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.placed.Store(0)
	for _, b := range w.queue {
		b.freeSlots(p)
	}
}

// Write appends data to the open stripe, and runs a transaction that must make
// extents of the spans where it went. If aligned, the data starts a block.
//
// It fails with ENOSPC unless there are slots for the data. It does not keep data.
func (a *Array) Write(data []byte, aligned bool, link func(*metadata.Tx, []metadata.Span) error) error {
	if len(data) == 0 || len(data) > MaxWrite {
		return fmt.Errorf("a write of %d bytes: %w", len(data), syscall.EINVAL)
	}
	a.requests.Add(1)
	w := &a.writer
	w.mu.Lock()
	defer w.mu.Unlock()
	if err := a.admit(true); err != nil {
		return err
	}

	// Readers and commits look only at bytes below a stripe's length, so the
	// copying needs no lock but the writer's.
	var spans []metadata.Span
	var lengths []int
	for i := 0; len(data) > 0; i++ {
		b, err := a.ready(i)
		if err != nil {
			return err
		}
		start := b.length
		if aligned {
			start = int(roundUp(int64(start), stripe.BlockSize))
			b.image.Zero(b.length, start-b.length)
		}
		n := min(len(data), b.image.Capacity-start)
		if n > 0 {
			b.image.CopyIn(start, data[:n])
			spans = append(spans, metadata.Span{Stripe: b.id, Offset: start, Length: n})
		}
		data, lengths = data[n:], append(lengths, start+n)
	}

	return a.update(func(tx *metadata.Tx) error {
		if err := link(tx, spans); err != nil || tx.Err() != nil {
			return err
		}
		for _, length := range lengths {
			a.fillTo(length)
		}
		return nil
	})
}

// fillTo sets the length of the first stripe of the queue, and seals it if that
// is all. It needs the writer's lock and the store's.
func (a *Array) fillTo(length int) {
	w := &a.writer
	a.filling = w.queue[0]
	if a.filling.length = length; length == a.filling.image.Capacity {
		a.seal(a.filling)
		a.filling, w.queue = nil, w.queue[1:]
		w.placed.Add(-1)
	}
}

// sealEarly fills the open stripe with zeros, and drops those made ready to
// follow it. It needs the writer's lock.
func (a *Array) sealEarly() error {
	w := &a.writer
	if len(w.queue) > 0 && w.queue[0].length > 0 {
		b := w.queue[0]
		if b.columns == nil {
			if err := b.takeSlots(a.pool, pool.ForMove); err != nil {
				return err
			}
			w.placed.Add(1)
		}
		b.image.Zero(b.length, b.image.Capacity-b.length)
		if err := a.tidy(func(*metadata.Tx) error { a.fillTo(b.image.Capacity); return nil }); err != nil {
			return err
		}
	}
	for _, b := range w.queue {
		b.freeSlots(a.pool)
	}
	w.queue = nil
	w.placed.Store(0)
	return nil
}

// ready returns the ith stripe of the writer's queue, with slots to go to.
func (a *Array) ready(i int) (*buffered, error) {
	w := &a.writer
	if i == len(w.queue) {
		if err := a.settleIfMoreThan(max(0, a.maxBuffered()-len(w.queue)-1)); err != nil {
			return nil, err
		}
		w.queue = append(w.queue, a.newBuffered(a.layout()))
	}
	b := w.queue[i]
	if b.columns == nil {
		if err := b.takeSlots(a.pool, pool.ForData); err != nil {
			return nil, err
		}
		w.placed.Add(1)
	}
	return b, nil
}

func (a *Array) newBuffered(layout *stripe.Layout) *buffered {
	return &buffered{id: metadata.StripeID(a.nextStripe.Add(1) - 1), image: layout.NewImage()}
}

func (a *Array) maxBuffered() int {
	if a.host.Small() {
		return 8
	}
	return max(4, bufferMemory/a.layout().ImageSize())
}

// seal starts a full stripe on its way to the disks.
func (a *Array) seal(b *buffered) {
	if a.sealed = append(a.sealed, b); len(a.sealed) >= a.maxBuffered()/2 {
		a.nudge()
	}
	a.startWriting(b)
}

func (a *Array) startWriting(b *buffered) {
	b.written = a.host.Go(func() {
		if b.record, b.err = b.image.Seal(a.id, b.id); b.err == nil {
			b.write(a.pool)
		}
	})
}

// inMemory finds a stripe that has no record yet. It needs the store's lock.
func (a *Array) inMemory(id metadata.StripeID) *buffered {
	if a.filling != nil && a.filling.id == id {
		return a.filling
	}
	for _, b := range a.sealed {
		if b.id == id {
			return b
		}
	}
	return nil
}

func roundUp(n, unit int64) int64 { return (n + unit - 1) / unit * unit }
