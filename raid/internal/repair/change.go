package repair

import (
	"slices"

	"sxfs/metadata"
	"sxfs/raid/internal/buffer"
	"sxfs/raid/internal/catalog"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/stripe"
)

// A Change gives a stripe new strips. They get slots by Add, are written by Copy or
// Write, and enter the record by Install, which also frees the slots of any that do not.
type Change struct {
	Refused bool // a disk had no room for one of them after all

	old    metadata.Stripe
	strips []*replacement

	examined        bool // if set, these say all that is wrong with the old strips:
	damaged, unread []int
	lost            []metadata.Span
}

type replacement struct {
	buffer.Strip
	headerSum uint64
}

// NewChange returns a change with no strips.
func (s *Stripe) NewChange() *Change { return &Change{old: s.Record} }

// Add gives a column a new place.
func (c *Change) Add(column int, place metadata.Place) {
	c.strips = append(c.strips, &replacement{Strip: buffer.Strip{Column: column, Place: place}})
}

// Empty tells whether there is nothing to install. c may be nil.
func (c *Change) Empty() bool { return c == nil || len(c.strips) == 0 }

// Beside lists the places that the stripe has or is getting, but for one column's.
func (c *Change) Beside(column int) []metadata.Place {
	places := catalog.PlacesOf(c.old)
	places[column] = metadata.Place{}
	for _, strip := range c.strips {
		places = append(places, strip.Place)
	}
	return places
}

// fresh is a replacement's slot, or nowhere if it is the one that it replaces.
func (c *Change) fresh(strip *replacement) metadata.Place {
	if strip.Place == c.old.Strips[strip.Column].Place {
		return metadata.Place{}
	}
	return strip.Place
}

// Copy writes a change's strips, from their old selves or else by the fewest reads. If
// it fails, something is wrong that Examine will find.
func (s *Stripe) Copy(c *Change) error {
	if c.Empty() {
		return nil
	}
	defer s.ReserveImages(1)()
	image := s.Layout.NewImage()
	defer image.Release()
	var columns []int
	for _, strip := range c.strips {
		columns = append(columns, strip.Column)
	}
	if err := s.ReadStrips(image, columns); err != nil {
		return err
	}
	s.Write(c, image)
	return nil
}

// Write writes a change's strips from an image. Install sees which of the writes held.
func (s *Stripe) Write(c *Change, image *stripe.Image) {
	host.All(s.repairer.host, c.strips, func(strip *replacement) {
		strip.headerSum = stripe.Sum(image.Header(strip.Column))
		s.meter.Written.Add(int64(len(image.Strip(strip.Column))))
		strip.Write(s.repairer.pool, image, strip.Place != s.Record.Strips[strip.Column].Place)
	})
}

// Install syncs the new strips of some changes, and puts those that are durable
// into the stripes' records. It leaves in each change only the strips installed.
func (r *Repairer) Install(changes []*Change) error {
	r.pool.Sync()
	var unused []metadata.Place
	err := r.committer.Update(func(tx *metadata.Tx) error {
		for _, c := range changes {
			unused = append(unused, r.install(tx, c)...)
		}
		return nil
	})
	if err != nil {
		for _, c := range changes {
			for _, strip := range c.strips {
				unused = append(unused, c.fresh(strip))
			}
			c.strips = nil
		}
	}
	r.pool.Free(pool.ForData, unused...)
	return err
}

// install returns the slots of the strips that it leaves out.
func (r *Repairer) install(tx *metadata.Tx, c *Change) (unused []metadata.Place) {
	current, exists := tx.Stripe(c.old.ID)
	s := current.Clone()
	var replaced []metadata.Place
	c.strips = slices.DeleteFunc(c.strips, func(strip *replacement) bool {
		if !exists || !strip.Holds() || !c.fits(s, strip) {
			c.Refused = c.Refused || exists && strip.Refused
			unused = append(unused, c.fresh(strip))
			return true
		}
		if !c.fresh(strip).Nowhere() {
			replaced = append(replaced, s.Strips[strip.Column].Place)
		}
		s.Strips[strip.Column], s.Commit = metadata.Strip{Place: strip.Place, HeaderSum: strip.headerSum}, r.catalog.Building()
		return false
	})
	if exists {
		if c.examined {
			c.noteDamage(tx, &s)
		}
		r.catalog.Replace(tx, current, s, replaced)
	}
	return unused
}

// fits tells whether a replacement still makes sense: another repair may have come first.
func (c *Change) fits(s metadata.Stripe, next *replacement) bool {
	for column, strip := range s.Strips {
		if column != next.Column && !strip.Place.Nowhere() && strip.Place.Disk == next.Place.Disk {
			return false
		}
	}
	return s.Strips[next.Column].Place == c.old.Strips[next.Column].Place
}

// noteDamage records what an examination found and could not repair.
func (c *Change) noteDamage(tx *metadata.Tx, s *metadata.Stripe) {
	for column, strip := range s.Strips {
		replaced := slices.ContainsFunc(c.strips, func(next *replacement) bool { return next.Column == column })
		if !replaced && strip.Place == c.old.Strips[column].Place && !slices.Contains(c.unread, column) {
			failedSince := strip.Bad && !c.old.Strips[column].Bad
			s.Strips[column].Bad = failedSince || slices.Contains(c.damaged, column)
		}
	}
	tx.PutDamage(s.ID, c.lost)
}
