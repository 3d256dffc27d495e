package raid

import (
	"cmp"
	"slices"

	"sxfs/metadata"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/stripe"
)

// A repair is a change to a stripe's record, whose new strips are written but
// not yet synced.
type repair struct {
	old     metadata.Stripe
	columns []replacement
	refused bool // a disk had no room for one of them after all

	examined        bool // if set, these say all that is wrong with the old strips:
	damaged, unread []int
	lost            []metadata.Span
}

type replacement struct {
	column
	headerSum uint64
}

// taken lists the places that the stripe has or is getting, but for one column's.
func (r *repair) taken(except int) []metadata.Place {
	places := placesOf(r.old)
	places[except] = metadata.Place{}
	for _, c := range r.columns {
		places = append(places, c.place)
	}
	return places
}

// replaceDamaged writes the damaged strips to fresh slots, on the same disks unless
// those are full or sick. On a full array it writes over them, which at worst leaves
// them damaged.
func (v *visit) replaceDamaged(r *repair, image *stripe.Image) {
	for _, index := range r.damaged {
		r.add(index, v.slotFor(r, index))
	}
	v.writeReplacements(r.columns, image)
}

func (v *visit) slotFor(r *repair, column int) metadata.Place {
	m := v.member(column)
	same := func() metadata.Place { return v.pool.TakeOn(m, pool.ForMove) }
	other := func() metadata.Place {
		beside := append(r.taken(column), v.stripe.Strips[column].Place)
		if len(v.pool.Candidates(beside)) <= len(r.unread) { // the columns that are gone need them
			return metadata.Place{}
		}
		return cmp.Or(v.pool.Take(1, pool.ForData, beside)...)
	}
	choices := []func() metadata.Place{same, other}
	if m.Sick() {
		slices.Reverse(choices)
	}
	for _, choice := range choices {
		if place := choice(); !place.Nowhere() {
			return place
		}
	}
	return v.stripe.Strips[column].Place
}

// fresh is a replacement's slot, or nowhere if it is the one that it replaces.
func (r *repair) fresh(c replacement) metadata.Place {
	if c.place == r.old.Strips[c.index].Place {
		return metadata.Place{}
	}
	return c.place
}

func (r *repair) add(index int, place metadata.Place) {
	r.columns = append(r.columns, replacement{column: column{index: index, place: place}})
}

// writeReplacements leaves it to install to see which of the writes held.
func (v *visit) writeReplacements(columns []replacement, image *stripe.Image) {
	var due []*replacement
	for i := range columns {
		due = append(due, &columns[i])
	}
	host.All(v.host, due, func(c *replacement) {
		c.headerSum = stripe.Sum(image.Header(c.index))
		if v.meter != nil {
			v.meter.written.Add(int64(len(image.Strip(c.index))))
		}
		c.write(v.pool, image, c.place != v.stripe.Strips[c.index].Place)
	})
}

// install syncs the new strips of some repairs, and puts those that are durable
// into the stripes' records. It leaves in each repair only the columns installed.
func (a *Array) install(repairs []*repair) error {
	a.pool.Sync()
	var unused []metadata.Place
	defer func() { a.pool.Free(pool.ForData, unused...) }()
	err := a.tidy(func(tx *metadata.Tx) error {
		for _, r := range repairs {
			current, exists := tx.Stripe(r.old.ID)
			s := current.Clone()
			var replaced []metadata.Place
			r.columns = slices.DeleteFunc(r.columns, func(c replacement) bool {
				if !exists || !c.receipt.Holds() || !fits(s, r.old, c) {
					r.refused = r.refused || exists && c.refused
					unused = append(unused, r.fresh(c))
					return true
				}
				if !r.fresh(c).Nowhere() {
					replaced = append(replaced, s.Strips[c.index].Place)
				}
				s.Strips[c.index], s.Commit = metadata.Strip{Place: c.place, HeaderSum: c.headerSum}, a.building
				return false
			})
			if !exists {
				continue
			}
			if r.examined {
				a.noteDamage(tx, &s, r)
			}
			a.replaceStripe(tx, current, s, replaced)
		}
		return nil
	})
	if err != nil {
		for _, r := range repairs {
			for _, c := range r.columns {
				unused = append(unused, r.fresh(c))
			}
			r.columns = nil
		}
	}
	return err
}

// fits tells whether a replacement still makes sense: another repair may have
// come first.
func fits(s, old metadata.Stripe, c replacement) bool {
	for index, strip := range s.Strips {
		if index != c.index && !strip.Place.Nowhere() && strip.Place.Disk == c.place.Disk {
			return false
		}
	}
	return s.Strips[c.index].Place == old.Strips[c.index].Place
}

// noteDamage records what an examination found and could not repair.
func (a *Array) noteDamage(tx *metadata.Tx, s *metadata.Stripe, r *repair) {
	for index, strip := range s.Strips {
		replaced := slices.ContainsFunc(r.columns, func(c replacement) bool { return c.index == index })
		if !replaced && strip.Place == r.old.Strips[index].Place && !slices.Contains(r.unread, index) {
			failedSince := strip.Bad && !r.old.Strips[index].Bad
			s.Strips[index].Bad = failedSince || slices.Contains(r.damaged, index)
		}
	}
	tx.PutDamage(s.ID, r.lost)
}
