package commit

import (
	"cmp"
	"errors"
	"slices"

	"sxfs/metadata"
	"sxfs/raid/internal/buffer"
	"sxfs/raid/internal/repack"
)

// Files that are written at once, or in pieces out of order, would alternate within each
// stripe, and reading one back would take a seek for every piece. So the writer has such
// stripes held in memory, and before they are written their bytes are gathered by file into
// as many new ones, which take over their slots. Nothing depends on that: held stripes can
// be read like the open one, and can always be written as they are.

// maxGathered bounds the extents that gathering repoints, so that the batch fits the reserve.
const maxGathered = 8 << 10

var errNotGathered = errors.New("the stripes are not worth gathering")

// CatchUp is for a writer that has just filled a stripe. It gathers the held stripes if they
// make a batch, unless another is at it, and waits if there is no memory for one more. A
// writer that waited later would leave a nearly full stripe for each commit to journal.
func (c *Committer) CatchUp() {
	if c.gathering.TryLock() {
		c.gather(c.catalog.Batch())
		c.gathering.Unlock()
	}
	if err := c.SettleIfMoreThan(c.catalog.MaxBuffered() - 2); err != nil {
		c.note(&c.errors.commit, err) // the write is accepted; the next that needs memory is refused
	}
}

// gather starts the held stripes on their way, if there are at least a number. It needs
// the gathering lock.
func (c *Committer) gather(least int) {
	_, held := c.catalog.Unsettled()
	if len(held) < least {
		return
	}
	err := c.repack(held)
	if err == nil {
		return
	}
	if !errors.Is(err, errNotGathered) {
		c.host.Log.Warn("writes could not be put in order", "error", err)
	}
	// If the store takes no changes any more, nothing will be written.
	_ = c.store.Update(func(*metadata.Tx) error { c.catalog.Start(len(held), held); return nil })
}

// repack replaces held stripes by others that have their live bytes in the order of the files.
// After an error nothing has changed.
func (c *Committer) repack(held []*buffer.Stripe) error {
	if _, batch := c.store.Size(); batch >= maxBatch/2 {
		return errNotGathered
	}
	var sources []*repack.Source
	live := 0
	err := c.store.View(func(tx *metadata.Tx) error {
		extents, err := extentsIn(tx, held)
		for i := range extents {
			sources = append(sources, &repack.Source{ID: held[i].ID, Live: metadata.Distinct(extents[i])})
			for _, e := range sources[i].Live {
				live += e.Span.Length
				if e.Start > 0 {
					c.signals.Scattered.Add(e.Ino.Unshadowed())
				}
			}
		}
		return err
	})
	if err != nil {
		return err
	}
	targets := c.copyInOrder(held, sources, live)
	err = c.store.Update(func(tx *metadata.Tx) error {
		extents, err := extentsIn(tx, held)
		for i := range extents {
			for _, e := range extents[i] {
				sources[i].Repoint(tx, e, func(*buffer.Stripe) bool { return true })
			}
		}
		if err != nil || slices.ContainsFunc(held, func(b *buffer.Stripe) bool { return !tx.Unused(b.ID) }) {
			return cmp.Or(err, errNotGathered)
		}
		for i, b := range targets {
			b.TakeOver(held[i])
		}
		c.catalog.Start(len(held), targets)
		return nil
	})
	unused := held
	if err != nil {
		unused = targets
	}
	for _, b := range unused {
		b.FreeSlots()
		b.Image.Release()
	}
	return err
}

// extentsIn lists the extents of each of some stripes, unless they are too many.
func extentsIn(tx *metadata.Tx, stripes []*buffer.Stripe) ([][]metadata.Extent, error) {
	extents, count := make([][]metadata.Extent, len(stripes)), 0
	for i, b := range stripes {
		for e := range tx.ExtentsIn(b.ID) {
			if count == maxGathered {
				return nil, errNotGathered
			}
			extents[i], count = append(extents[i], e), count+1
		}
	}
	return extents, nil
}

// copyInOrder returns full stripes, with no slots, that hold a number of live bytes.
func (c *Committer) copyInOrder(held []*buffer.Stripe, sources []*repack.Source, live int) (targets []*buffer.Stripe) {
	layout := held[0].Image.Layout
	for room := 0; room < live; room += layout.Capacity {
		targets = append(targets, c.catalog.NewStripe(layout))
	}
	repack.Arrange(sources, targets, true)
	for i, s := range sources {
		for _, next := range s.Copies {
			for at, r := range layout.Ranges(next.From.Offset, next.From.Length) {
				next.Target.Image.CopyIn(next.Offset+at, held[i].Image.Bytes(r))
			}
		}
	}
	for _, b := range targets {
		b.Image.Zero(b.Length, layout.Capacity-b.Length)
		b.Length = layout.Capacity
	}
	return targets
}
