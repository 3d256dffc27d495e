package mover

import (
	"slices"

	"sxfs/metadata"
	"sxfs/raid/internal/buffer"
	"sxfs/raid/internal/catalog"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/stripe"
)

// swapIf is moveIf by a swap. Of the stripes that it takes to free one, it begins with
// the one that has the most redundancy, since the others' bytes come to share that.
func (m *Mover) swapIf(ids *[]metadata.StripeID, lost Lost, worthwhile func(*move) bool) (bool, error) {
	var head []metadata.Stripe
	looked := 0
	err := m.catalog.View(func(tx *metadata.Tx) error {
		for dead, largest := int64(0), int64(1); looked < len(*ids) && dead < largest; looked++ {
			s, ok := tx.Stripe((*ids)[looked])
			if live := tx.Usage(s.ID).Live; ok && live > 0 {
				capacity := catalog.KindOf(s).Capacity()
				head, dead, largest = append(head, s), dead+capacity-live, max(largest, capacity)
			}
		}
		return nil
	})
	if err != nil || len(head) == 0 {
		return false, err
	}
	online := catalog.SetOf(m.pool, (*pool.Member).Online)
	slices.SortStableFunc(head, func(a, b metadata.Stripe) int {
		return catalog.KindOf(b).Margin(online) - catalog.KindOf(a).Margin(online)
	})
	var sorted []metadata.StripeID
	for _, s := range head {
		sorted = append(sorted, s.ID)
	}
	mv, err := m.beginSwap(head[0], lost)
	if err != nil {
		return false, err
	}
	moved, err := m.runIf(mv, &sorted, func(mv *move) bool { return mv.sources[0].ID == head[0].ID && mv.sources[0].whole && worthwhile(mv) })
	*ids = (*ids)[looked-len(sorted):]
	copy(*ids, sorted)
	return moved, err
}

// beginSwap is beginMove for an array with no room at all. Its one target has the
// geometry and the disks of a stripe that must be the first source. So it gives back
// each slot that it borrows, however unevenly the disks are filled.
func (m *Mover) beginSwap(first metadata.Stripe, lost Lost) (*move, error) {
	layout, err := stripe.LayoutOf(first.Geometry)
	if err != nil {
		return nil, err
	}
	b := m.catalog.NewStripe(layout)
	mv := &move{layout: layout, lost: lost, targets: []*buffer.Stripe{b}, room: layout.Capacity}
	if !b.BorrowSlotsBeside(first) {
		mv.end()
		return nil, errNoSlots
	}
	return mv, nil
}
