package raid

import (
	"errors"
	"slices"

	"sxfs/codes"
	"sxfs/metadata"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/stripe"
)

// rebuild writes the strips that one stripe lacks or has on disks that are to go.
// It copies those that it can, reads as little as the code allows for the others,
// and all of the stripe only if something is wrong with that.
func (v *visit) rebuild(gone func(*pool.Member) bool, t *tally) (*repair, error) {
	hopeless, damaged := len(v.absent()) > v.layout.Parity(), slices.ContainsFunc(v.stripe.Strips, isBad)
	mayReturn := func(column int) bool { return v.member(column) != nil && !gone(v.member(column)) }
	if hopeless && slices.ContainsFunc(v.absent(), mayReturn) {
		return nil, nil // or sound files would be listed as damaged
	}
	r := &repair{old: v.stripe}
	if !v.place(r, gone) {
		t.unfinished.Add(1)
	}
	for _, c := range r.columns {
		t.targets.Store(v.pool.At(c.place), true)
	}
	if !hopeless && !damaged && v.rebuildQuickly(r) == nil {
		return r.ifAny(), nil
	}
	f, err := v.examine(func(image *stripe.Image, lost []metadata.Span) error {
		if len(lost) == 0 {
			v.writeReplacements(r.columns, image)
		}
		return nil
	})
	t.note(f)
	return r.ifAny(), err // install frees the slots that were not written
}

func (r *repair) ifAny() *repair {
	if len(r.columns) == 0 {
		return nil
	}
	return r
}

// place takes slots for the columns that are nowhere or on disks that are gone,
// first for those of dead disks that are being replaced. It returns false if a
// disk that could take one is full.
func (v *visit) place(r *repair, gone func(*pool.Member) bool) bool {
	rank := func(column int) int {
		switch m := v.member(column); {
		case m == nil:
			return 1
		case m.Online():
			return 3
		case m.Leaving.Load():
			return 0
		}
		return 2
	}
	for _, column := range slices.SortedStableFunc(slices.Values(v.allColumns()), func(a, b int) int { return rank(a) - rank(b) }) {
		if m := v.member(column); m != nil && !gone(m) || len(v.pool.Candidates(r.taken(column))) == 0 {
			continue
		}
		places := v.pool.Take(1, pool.ForData, r.taken(column))
		if len(places) == 0 { // redundancy comes before the cleaner, which can do without its reserve
			places = v.pool.Take(1, pool.ForMove, r.taken(column))
		}
		if len(places) == 0 {
			return false
		}
		r.add(column, places[0])
	}
	return true
}

// rebuildQuickly writes a repair's strips, from their old selves or else by a plan.
func (v *visit) rebuildQuickly(r *repair) error {
	if len(r.columns) == 0 {
		return nil
	}
	defer v.reserveImages(1)()
	image := v.layout.NewImage()
	defer image.Release()
	v.goAround()
	lost, decode := v.absent(), false
	for _, c := range r.columns {
		if !slices.Contains(lost, c.index) && v.copyStrip(image, c.index) != nil {
			lost = append(lost, c.index)
		}
		decode = decode || slices.Contains(lost, c.index)
	}
	if image.Haunted.Load() {
		return pool.ErrStalled
	}
	if decode {
		if err := v.decodeStrips(image, lost); err != nil {
			return err
		}
	}
	v.writeReplacements(r.columns, image)
	return nil
}

func (v *visit) copyStrip(image *stripe.Image, column int) error {
	h, err := v.header(column)
	if err != nil {
		return err
	}
	copy(image.Header(column), h)
	if err = v.load(image, stripe.WholeBlocks(v.layout.Whole(column))); errors.Is(err, errUnproven) {
		v.member(column).ChecksumErrors.Add(1)
	}
	return err
}

func (v *visit) decodeStrips(image *stripe.Image, absent []int) error {
	var wanted []codes.Range
	for _, column := range absent {
		wanted = append(wanted, v.layout.Whole(column))
		for distance := 1; distance <= stripe.Witnesses; distance++ {
			if other := v.layout.Witnessed(column, distance); !slices.Contains(absent, other) {
				h, err := v.header(other)
				if err != nil {
					return err
				}
				copy(image.Header(other), h)
			}
		}
	}
	if err := v.decode(image, absent, wanted); err != nil {
		return err
	}
	if !image.Reseal(v.id, v.stripe, absent) {
		return errUnproven
	}
	return nil
}
