package raid

import (
	"slices"

	"sxfs/metadata"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/stripe"
)

// swapIf is moveIf by a swap. Of the stripes that it takes to free one, it begins with
// the one that has the most redundancy, since the others' bytes come to share that.
func (a *Array) swapIf(ids *[]metadata.StripeID, lost func(*pool.Member) bool, worthwhile func(*move) bool) (bool, error) {
	var head []metadata.Stripe
	looked := 0
	err := a.store.View(func(tx *metadata.Tx) error {
		for dead, largest := int64(0), int64(1); looked < len(*ids) && dead < largest; looked++ {
			s, ok := tx.Stripe((*ids)[looked])
			if live := tx.Usage(s.ID).Live; ok && live > 0 {
				capacity := kindOf(s).capacity()
				head, dead, largest = append(head, s), dead+capacity-live, max(largest, capacity)
			}
		}
		return nil
	})
	if err != nil || len(head) == 0 {
		return false, err
	}
	online := setOf(a.pool, (*pool.Member).Online)
	slices.SortStableFunc(head, func(a, b metadata.Stripe) int { return kindOf(b).margin(online) - kindOf(a).margin(online) })
	var sorted []metadata.StripeID
	for _, s := range head {
		sorted = append(sorted, s.ID)
	}
	m, err := a.beginSwap(head[0], lost)
	if err != nil {
		return false, err
	}
	moved, err := m.runIf(&sorted, func(m *move) bool { return m.sources[0].id == head[0].ID && m.sources[0].whole && worthwhile(m) })
	*ids = (*ids)[looked-len(sorted):]
	copy(*ids, sorted)
	return moved, err
}

// beginSwap is beginMove for an array with no room at all. Its one target has the
// geometry and the disks of a stripe that must be the first source. So it gives back
// each slot that it borrows, however unevenly the disks are filled.
func (a *Array) beginSwap(first metadata.Stripe, lost func(*pool.Member) bool) (*move, error) {
	layout, err := stripe.LayoutOf(first.Geometry)
	if err != nil {
		return nil, err
	}
	b := a.newBuffered(layout)
	m := &move{Array: a, layout: layout, lost: lost, targets: []*buffered{b}, room: layout.Capacity}
	b.columns, b.purpose = make([]column, layout.Width()), pool.ForData
	for i, strip := range first.Strips {
		b.columns[i].index = i
		member := a.pool.At(strip.Place)
		if !member.Online() {
			continue
		}
		if b.columns[i].place = a.pool.TakeOn(member, pool.ForSwap); b.columns[i].place.Nowhere() {
			m.end()
			return nil, errNoSlots
		}
	}
	return m, nil
}
