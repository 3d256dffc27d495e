package raid

import (
	"slices"

	"sxfs/metadata"
)

// recount brings up to date the live bytes of stripes that files have shared.
func (a *Array) recount() error {
	const perStep = 1024
	var last []metadata.StripeID
	for {
		var due []metadata.StripeID
		err := a.store.View(func(tx *metadata.Tx) error { due = tx.Miscounted(perStep); return nil })
		if err != nil || len(due) == 0 {
			return err
		}
		if len(last) > 0 && slices.Contains(due, last[len(last)/2]) {
			return nil // users change them as fast as they are counted
		}
		if err := a.recountStripes(due); err != nil || len(due) < perStep {
			return err
		}
		last = due
	}
}

func (a *Array) recountStripes(ids []metadata.StripeID) error {
	return whileStale(func() error { return a.store.Recount(ids, a.tidy) })
}
