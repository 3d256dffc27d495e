package raid

import (
	"slices"

	"sxfs/metadata"
	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/stripe"
)

// A finding is what came of examining a stripe.
type finding struct {
	repaired int64 // blocks
	bad      bool  // some strip was damaged, and still is
	lost     []metadata.Span
}

// examine reads all strips of the stripe, past every cache, and recovers what it
// can. It passes the result to use, if given, and then replaces the strips that
// were damaged. The error is use's: a repair that fails shows in the array's status.
func (v *visit) examine(use func(image *stripe.Image, lost []metadata.Span) error) (f finding, err error) {
	v.impatient = false
	mu := &v.examining[v.stripe.ID%metadata.StripeID(len(v.examining))]
	mu.Lock()
	defer mu.Unlock()
	var known []metadata.Span
	alive := false
	err = v.store.View(func(tx *metadata.Tx) error { // another may just have repaired it
		if s, ok := tx.Stripe(v.stripe.ID); ok {
			v.stripe, known, alive = s, tx.Damage(s.ID), true
		}
		return nil
	})
	if err != nil {
		return f, err
	}

	defer v.reserveImages(2)()
	var image *stripe.Image
	var absent, unreadable []int
	for image == nil || image.Haunted.Load() { // as it is if a disk fails under the read
		image = v.layout.NewImage()
		absent, unreadable = v.readAll(image)
	}
	defer image.Release()
	d, err := image.Recover(v.id, v.stripe, absent)
	if err != nil {
		return f, err
	}
	if !alive { // a slot that it had on an offline disk may be another's by now
		if use != nil {
			err = use(image, d.Lost)
		}
		return f, err
	}
	damaged := v.blame(d, unreadable)
	f.lost, f.bad = d.Lost, len(damaged) > 0
	if len(d.Lost) == 0 {
		for _, column := range absent { // from now on, decoded blocks can be checked
			h := slices.Clone(image.Header(column))
			v.headers.Add(headerKey{v.stripe.ID, stripe.Sum(h)}, h)
		}
	}
	if use != nil {
		err = use(image, d.Lost)
	}

	r := &repair{old: v.stripe, lost: d.Lost, examined: true, damaged: damaged, unread: absent}
	if !f.bad && slices.Equal(known, d.Lost) && !slices.ContainsFunc(v.stripe.Strips, isBad) {
		if len(absent) == 0 {
			v.troubles.forget(v.stripe.ID)
		}
		return f, err
	}
	if v.Writable() != nil {
		if f.bad || len(d.Lost) > 0 {
			v.troubles.remember(v.stripe.ID, d.Lost)
		}
		return f, err
	}
	if len(d.Lost) == 0 {
		v.replaceDamaged(r, image)
	}
	if installErr := v.install([]*repair{r}); installErr != nil {
		v.log.Error("a repair could not be recorded", "stripe", v.stripe.ID, "error", installErr)
		v.troubles.remember(v.stripe.ID, d.Lost)
		return f, err
	}
	v.troubles.forget(v.stripe.ID)
	for _, c := range r.columns {
		f.repaired += int64(d.BadBlocks[c.index])
	}
	f.bad = len(r.columns) < len(damaged)
	return f, err
}

func isBad(strip metadata.Strip) bool { return strip.Bad }

// readAll reads every strip that it can. Blocks that cannot be read are left
// for the checksums to reject.
func (v *visit) readAll(image *stripe.Image) (absent, unreadable []int) {
	unreadable = make([]int, v.layout.Width())
	read := make([]bool, v.layout.Width())
	host.All(v.host, v.allColumns(), func(column int) {
		strip := image.Strip(column)
		err := v.readRaw(image, column, 0, len(strip))
		if err != nil && !pool.Abandoned(err) {
			for at := 0; at < len(strip); at += disk.BlockSize {
				if err = v.readRaw(image, column, at, disk.BlockSize); pool.Abandoned(err) {
					break
				} else if err != nil {
					copy(strip[at:], unreadableBlock)
					unreadable[column]++
				}
			}
		}
		read[column] = !pool.Abandoned(err) && v.member(column).Online()
	})
	return slices.DeleteFunc(v.allColumns(), func(column int) bool { return read[column] }), unreadable
}

var unreadableBlock = slices.Repeat([]byte("unread! "), disk.BlockSize/8)

func (v *visit) allColumns() []int {
	columns := make([]int, v.layout.Width())
	for i := range columns {
		columns[i] = i
	}
	return columns
}

// blame counts damage against the disks, and returns the columns that have any.
func (v *visit) blame(d stripe.Diagnosis, unreadable []int) (damaged []int) {
	for column, blocks := range d.BadBlocks {
		if blocks == 0 {
			continue
		}
		damaged = append(damaged, column)
		m := v.member(column)
		m.ChecksumErrors.Add(int64(max(0, blocks-unreadable[column]))) // those were I/O errors
		v.log.Warn("damage found", "event", "damage_found", "disk", m.Path(), "stripe", v.stripe.ID, "blocks", blocks,
			"recovered", len(d.Lost) == 0, "by_single_error_correction", d.Corrected)
	}
	return damaged
}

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

// replaceDamaged writes the damaged strips to fresh slots, on the same disks if
// they have any. On a full array it writes over them, which at worst leaves them damaged.
func (v *visit) replaceDamaged(r *repair, image *stripe.Image) {
	for _, index := range r.damaged {
		if place := v.pool.TakeOn(v.member(index), pool.ForMove); !place.Nowhere() {
			r.add(index, place)
		} else if places := v.pool.Take(1, pool.ForData, r.taken(index)); len(places) > 0 {
			r.add(index, places[0])
		} else {
			r.add(index, v.stripe.Strips[index].Place)
		}
	}
	v.writeReplacements(r.columns, image)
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
			tx.PutStripe(s)
			a.census.add(kindOf(s), +1)
			a.leftovers = append(a.leftovers, leftover{s.ID, kindOf(current), replaced, false})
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
			// Lost spans already say all there is to say about a stripe beyond repair.
			s.Strips[index].Bad = len(r.lost) == 0 && slices.Contains(r.damaged, index)
		}
	}
	tx.PutDamage(s.ID, r.lost)
}
