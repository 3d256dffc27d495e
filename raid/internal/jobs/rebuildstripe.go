package jobs

import (
	"slices"

	"sxfs/metadata"
	"sxfs/raid/internal/catalog"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/repair"
	"sxfs/raid/internal/stripe"
)

// rebuildStripe writes the strips that one stripe lacks or has on disks that are to go.
// It reads all of the stripe only if something is wrong with the fewest reads.
func (r *Runner) rebuildStripe(s *repair.Stripe, gone func(*pool.Member) bool, j *job) (*repair.Change, error) {
	hopeless, damaged := len(s.Absent()) > s.Layout.Parity(), catalog.HasBadStrip(s.Record)
	mayReturn := func(column int) bool { return s.Member(column) != nil && !gone(s.Member(column)) }
	if hopeless && slices.ContainsFunc(s.Absent(), mayReturn) {
		return nil, nil // or sound files would be listed as damaged
	}
	change := r.place(s, gone, j)
	if !hopeless && !damaged && s.Copy(change) == nil {
		return change, nil
	}
	f, err := s.Examine(func(image *stripe.Image, lost []metadata.Span) error {
		if len(lost) == 0 {
			s.Write(change, image)
		}
		return nil
	})
	j.Note(f)
	return change, err
}

// place takes slots for the columns that are nowhere or on disks that are gone,
// first for those of dead disks that are being replaced.
func (r *Runner) place(s *repair.Stripe, gone func(*pool.Member) bool, j *job) *repair.Change {
	rank := func(column int) int {
		switch m := s.Member(column); {
		case m == nil:
			return 1
		case m.Online():
			return 3
		case m.Leaving.Load():
			return 0
		}
		return 2
	}
	change, columns := s.NewChange(), s.Columns()
	slices.SortStableFunc(columns, func(a, b int) int { return rank(a) - rank(b) })
	for _, column := range columns {
		if m := s.Member(column); m != nil && !gone(m) || len(r.Pool.Candidates(change.Beside(column))) == 0 {
			continue
		}
		place := r.Pool.TakeForRedundancy(pool.ForData, change.Beside(column))
		if place.Nowhere() {
			j.Unfinished.Add(1)
			break
		}
		change.Add(column, place)
		j.targets.Store(r.Pool.At(place), true)
	}
	return change
}
