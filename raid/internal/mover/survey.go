package mover

import (
	"cmp"
	"slices"

	"sxfs/metadata"
	"sxfs/raid/internal/catalog"
)

// maxVictims bounds the list of the emptiest stripes.
const maxVictims = 16 << 10

// survey lists the emptiest of the stripes of which a share is dead, as many as
// it takes to free whole ones.
func survey(c *catalog.Catalog, share int64) ([]metadata.StripeID, error) {
	type victim struct {
		id         metadata.StripeID
		live, size int64
	}
	var victims []victim
	keepEmptiest := func() {
		slices.SortStableFunc(victims, func(a, b victim) int { return cmp.Compare(a.live*b.size, b.live*a.size) })
		victims = victims[:min(len(victims), maxVictims)]
	}
	capacity := int64(c.Layout().Capacity)
	for next, more := metadata.StripeID(0), true; more; {
		err := c.View(func(tx *metadata.Tx) error {
			looked := 0
			for u := range tx.Usages(next) {
				looked++
				if looked > catalog.StripesPerView {
					next = u.Stripe
					return nil
				}
				if u.Live == capacity {
					continue
				}
				if s, ok := tx.Stripe(u.Stripe); ok && !holdsLostBytes(tx, s.ID) {
					if size := catalog.KindOf(s).Capacity(); size-u.Live >= size/share {
						victims = append(victims, victim{s.ID, u.Live, size})
					}
				}
			}
			more = false
			return nil
		})
		if err != nil {
			return nil, err
		}
		if !more || len(victims) > 2*maxVictims {
			keepEmptiest()
		}
	}
	var ids []metadata.StripeID
	var dead, gain int64
	useful := 0 // how many of them it takes for the whole gain
	for i, v := range victims {
		ids, dead = append(ids, v.id), dead+v.size-v.live
		if dead/capacity > gain {
			gain, useful = dead/capacity, i+1
		}
	}
	return ids[:useful], nil
}

// holdsLostBytes tells whether a file has bytes in a stripe that cannot be moved.
func holdsLostBytes(tx *metadata.Tx, id metadata.StripeID) bool {
	lost := tx.Damage(id)
	if lost == nil {
		return false
	}
	for e := range tx.ExtentsIn(id) {
		if catalog.Overlaps(lost, e.Span) {
			return true
		}
	}
	return false
}
