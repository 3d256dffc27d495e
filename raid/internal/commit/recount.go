package commit

import (
	"slices"

	"sxfs/metadata"
	"sxfs/raid/internal/catalog"
)

// Recount brings up to date the live bytes of stripes that files have shared.
func (c *Committer) Recount() error {
	const perStep = 1024
	var last []metadata.StripeID
	for {
		var due []metadata.StripeID
		err := c.store.View(func(tx *metadata.Tx) error { due = tx.Miscounted(perStep); return nil })
		if err != nil || len(due) == 0 {
			return err
		}
		if len(last) > 0 && slices.Contains(due, last[len(last)/2]) {
			return nil // users change them as fast as they are counted
		}
		if err := c.RecountStripes(due); err != nil || len(due) < perStep {
			return err
		}
		last = due
	}
}

// RecountStripes is Recount for some stripes.
func (c *Committer) RecountStripes(ids []metadata.StripeID) error {
	return catalog.WhileStale(func() error { return c.store.Recount(ids, c.Update) })
}
