package catalog

import "sxfs/metadata"

// maxRunGap is the most bytes that may lie between two spans of a run. They pass under
// a disk's head in far less time than a seek takes.
const maxRunGap = 64 << 10

// BeginsRun tells whether reading a span after another, if any, takes a seek. A run is a part of
// a file that lies in order, through stripes that were written one after the other.
func (c *Catalog) BeginsRun(tx *metadata.Tx, before, span metadata.Span) bool {
	gap := int64(span.Offset - before.End())
	switch span.Stripe {
	case before.Stripe:
	case before.Stripe + 1:
		capacity := int64(c.Layout().Capacity) // of one that is still in memory
		if s, written := tx.Stripe(before.Stripe); written {
			capacity = KindOf(s).Capacity()
		}
		gap += capacity
	default:
		return true
	}
	return before.Length == 0 || gap < 0 || gap > maxRunGap
}
