package compress

import (
	"cmp"
	"errors"
	"math"
	"slices"

	"sxfs/metadata"
)

// convertSteps is how many batches one call of Convert looks at.
const convertSteps = 32

var errWeaker = errors.New("rewriting data now would leave it with less redundancy; try again when the missing disks are back or rebuilt")

// Convert brings some of a file, from an offset on, to the present setting, and joins its
// small units. It returns the offset to go on from, or 0 at the end of the file, and
// how many bytes it has rewritten. After an error that offset is where it failed.
func (c *Compressor) Convert(ino metadata.Ino, from int64) (next, moved int64, err error) {
	e := c.effort()
	for range convertSteps {
		blocked := false
		n, err := c.rewrite(func(tx *metadata.Tx, b *batch) {
			next = 0
			if e != 0 || tx.Packed() {
				next = c.fillFrom(tx, b, ino, from, e)
			}
			blocked = b.bytes > 0 && !c.mayMove()
			if blocked {
				*b = batch{}
			}
		})
		moved += n
		if blocked {
			err = errWeaker
		}
		if err != nil {
			return from, moved, err
		}
		from = next
		if next == 0 {
			break
		}
	}
	return next, moved, nil
}

// fillFrom fills a batch with the next runs of a file's extents that could be stored better,
// and returns the offset that it has reached, or 0 for the end.
func (c *Compressor) fillFrom(tx *metadata.Tx, b *batch, ino metadata.Ino, from int64, e effort) (next int64) {
	var loose []metadata.Extent
	endRun := func() {
		if !c.isOneUnit(tx, loose, e) {
			b.add(tx, run{distinct(loose), e}, false)
		}
		loose = nil
	}
	defer endRun()
	room, looked := int64(b.room()), 0
	for extent := range tx.Extents(ino, from, math.MaxInt64) {
		extent = extent.Clip(from, extent.End())
		if room == 0 || looked == mostSources {
			return extent.Start
		}
		looked++
		if c.isSettled(tx, extent, e) {
			endRun()
			continue
		}
		part := extent.Clip(extent.Start, extent.Start+room)
		loose, room = append(loose, part), room-int64(part.Span.Length)
		if part != extent {
			return part.End()
		}
	}
	return 0
}

// isSettled tells whether an extent is to be left alone, without reading it.
func (c *Compressor) isSettled(tx *metadata.Tx, extent metadata.Extent, e effort) bool {
	id := extent.Span.Stripe
	for _, span := range tx.Beneath(extent.Span) {
		if tx.Damage(span.Stripe) != nil {
			return true
		}
	}
	if u, isUnit := tx.Unit(id); isUnit {
		return effort(u.Effort) == e && u.Plain > c.sizes.unit/2
	}
	return e == 0 && !id.IsDraft()
}

// isOneUnit tells whether a run is just a small unit, which has nothing to be joined with.
func (c *Compressor) isOneUnit(tx *metadata.Tx, loose []metadata.Extent, e effort) bool {
	if len(loose) != 1 {
		return false
	}
	u, isUnit := tx.Unit(loose[0].Span.Stripe)
	return isUnit && effort(u.Effort) == e
}

// distinct cuts from a file's extents the bytes that it has more than once.
func distinct(extents []metadata.Extent) (all []metadata.Extent) {
	byStripe := make(map[metadata.StripeID][]metadata.Extent)
	for _, e := range extents {
		byStripe[e.Span.Stripe] = append(byStripe[e.Span.Stripe], e)
	}
	for _, some := range byStripe {
		all = append(all, metadata.Distinct(some)...)
	}
	slices.SortFunc(all, func(a, b metadata.Extent) int { return cmp.Compare(a.Start, b.Start) })
	return all
}
