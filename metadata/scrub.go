package metadata

import "time"

// Scrub is where the scrubbing of the array stands.
type Scrub struct {
	// Next is the stripe that the pass under way goes on from, or 0 if there is none.
	Next StripeID
	// End is the first stripe that is newer than that pass.
	End StripeID
	// Done counts the stripes of that pass so far.
	Done   int64
	Paused bool
	// Began is when the last pass began, and Finished when the last whole one ended.
	Began, Finished time.Time
}

func (d *decoder) scrub() Scrub {
	return Scrub{StripeID(d.number()), StripeID(d.number()), d.int64(), d.upTo(1) == 1, d.time(), d.time()}
}

// Scrub returns where the scrubbing stands. A new array counts as begun when it was made.
func (tx *Tx) Scrub() Scrub {
	s, ok := decode(tx, tx.get(scrubKind), (*decoder).scrub)
	if !ok {
		root, _ := tx.Inode(Root)
		s.Began = root.Born
	}
	return s
}

// PutScrub replaces what Scrub returns.
func (tx *Tx) PutScrub(s Scrub) {
	tx.put(scrubKind, appendTime(appendTime(newValue(uint64(s.Next), uint64(s.End), uint64(s.Done), flag(s.Paused)), s.Began), s.Finished))
}
