package walk

import (
	"cmp"
	"context"
	"slices"

	"sxfs/metadata"
	"sxfs/raid/internal/catalog"
	"sxfs/raid/internal/pool"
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
	var position uint32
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
				// One whose strips lie far apart stays with the stripe that was written before it.
				position = cmp.Or(pool.Position(catalog.PlacesOf(s)), position)
				listed = append(listed, entry{s.ID, position})
			}
			if err := stats.Interrupted(); err != nil {
				return err
			}
			return workOnListed(sweepSize)
		},
	}, stats)
	if err != nil {
		return err
	}
	return workOnListed(1)
}
