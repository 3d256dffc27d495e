package walk

import (
	"cmp"
	"context"
	"slices"

	"sxfs/metadata"
	"sxfs/raid/internal/catalog"
)

// sweepSize is how many stripes are put in order at a time, in 16 bytes each.
const sweepSize = 1 << 20

// Sweep is Run in the order in which the stripes lie on the disks, which on an aged array
// is not that of their ids. So there is no id to go on from, and After is given 0.
func (w *Walker) Sweep(ctx context.Context, walk Walk, stats *Stats) error {
	type entry struct {
		id       metadata.StripeID
		position uint32
	}
	var listed []entry
	nextGroup := func(tx *metadata.Tx, size int) (group []metadata.Stripe, _ metadata.StripeID, more bool) {
		size = min(size, len(listed))
		for _, e := range listed[:size] {
			if s, alive := tx.Stripe(e.id); alive && walk.wants(tx, s) {
				group = append(group, s)
			}
		}
		listed = listed[size:]
		return group, 0, len(listed) > 0
	}
	workOnListed := func(least int) error {
		if len(listed) < least {
			return nil
		}
		slices.SortStableFunc(listed, func(a, b entry) int { return cmp.Compare(a.position, b.position) })
		return w.run(ctx, walk, stats, nextGroup)
	}
	err := w.Run(ctx, Walk{
		From: walk.From, End: walk.End, Want: walk.Want, Group: catalog.StripesPerView,
		After: func(group []metadata.Stripe, _ metadata.StripeID) error {
			for _, s := range group {
				listed = append(listed, entry{s.ID, position(s)})
			}
			return workOnListed(sweepSize)
		},
	}, stats)
	if err != nil {
		return err
	}
	return workOnListed(1)
}

// position is the mean slot of a stripe's strips. Disks fill alike, so those lie near it.
func position(s metadata.Stripe) uint32 {
	var sum, count uint64
	for _, strip := range s.Strips {
		if !strip.Place.Nowhere() {
			sum, count = sum+uint64(strip.Place.Slot), count+1
		}
	}
	return uint32(sum / max(1, count))
}
