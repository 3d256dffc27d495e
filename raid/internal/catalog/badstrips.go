package catalog

import (
	"maps"
	"slices"

	"sxfs/metadata"
)

// A badStripe has the strips of a stripe that could not be read, from that moment until
// its record says so. On a read-only array it stays.
type badStripe struct {
	record metadata.Stripe // as the last reader had it
	places []metadata.Place
}

// mark returns a record in which the strips at the bad places are Bad.
func (b badStripe) mark(s metadata.Stripe) metadata.Stripe {
	if len(b.places) == 0 {
		return s
	}
	s = s.Clone()
	for i, strip := range s.Strips {
		s.Strips[i].Bad = strip.Bad || slices.Contains(b.places, strip.Place)
	}
	return s
}

// ReportBad notes that a strip could not be read. It does not block.
func (c *Catalog) ReportBad(s metadata.Stripe, column int) {
	if s.Strips[column].Bad {
		return
	}
	defer c.signals.Nudge()
	c.bad.mu.Lock()
	defer c.bad.mu.Unlock()
	places := c.bad.stripes[s.ID].places
	if place := s.Strips[column].Place; !slices.Contains(places, place) {
		c.bad.stripes[s.ID] = badStripe{s, append(slices.Clip(places), place)}
	}
}

// MarkBad returns a record as it will be once the bad strips are recorded.
func (c *Catalog) MarkBad(s metadata.Stripe) metadata.Stripe {
	return c.bad.Get(s.ID).mark(s)
}

// CountBad is the number of stripes whose bad strips are not recorded yet.
func (c *Catalog) CountBad() int {
	c.bad.mu.RLock()
	defer c.bad.mu.RUnlock()
	return len(c.bad.stripes)
}

// ForgetBad is for a stripe that has been read whole.
func (c *Catalog) ForgetBad(id metadata.StripeID) { c.bad.Forget(id) }

// RecordBad puts the bad strips into their stripes' records.
func (c *Catalog) RecordBad(tx *metadata.Tx) (changed bool) {
	due := c.bad.All()
	for _, id := range slices.Sorted(maps.Keys(due)) {
		current, exists := tx.Stripe(id)
		if marked := due[id].mark(current); exists && !slices.Equal(marked.Strips, current.Strips) {
			c.Replace(tx, current, marked, nil)
			changed = true
		}
	}
	if tx.Err() != nil {
		return false
	}
	c.bad.mu.Lock()
	defer c.bad.mu.Unlock()
	for id, old := range due {
		if slices.Equal(old.places, c.bad.stripes[id].places) { // none has been added since
			delete(c.bad.stripes, id)
		}
	}
	return changed
}
