package metadata

import (
	"cmp"
	"iter"
	"slices"
)

// Usage says how much of a stripe the extents point to.
type Usage struct {
	Stripe StripeID
	// Referenced is the sum of their lengths.
	Referenced int64
	// Live counts each byte once, however many extents share it. When one of
	// those goes, it is too high until the stripe is recounted.
	Live int64
}

// shared tells whether some byte may have more than one extent.
func (u Usage) shared() bool { return u.Referenced != u.Live }

func (d *decoder) usage() Usage { return Usage{Referenced: d.int64(), Live: d.int64()} }

// Usage returns a stripe's usage.
func (tx *Tx) Usage(stripe StripeID) Usage {
	u, _ := decode(tx, tx.get(makeKey(usageKind, uint64(stripe))), (*decoder).usage)
	u.Stripe = stripe
	return u
}

// Usages yields the usage of the stripes that are in use, from one on.
func (tx *Tx) Usages(from StripeID) iter.Seq[Usage] {
	return func(yield func(Usage) bool) {
		for u := range tx.usages(from) {
			if !u.Stripe.isStripe() || !yield(u) {
				return
			}
		}
	}
}

// usages goes on with the drafts and the units.
func (tx *Tx) usages(from StripeID) iter.Seq[Usage] {
	return func(yield func(Usage) bool) {
		for key, value := range tx.scan(usageKind, makeKey(usageKind, uint64(from))) {
			u, ok := decode(tx, value, (*decoder).usage)
			u.Stripe = StripeID(tx.keyNumber(key, 0))
			if !ok || !yield(u) {
				return
			}
		}
	}
}

// LiveBytes is the sum of Live over all stripes.
func (tx *Tx) LiveBytes() int64 {
	live, _ := decode(tx, tx.get(liveKind), (*decoder).int64)
	return live
}

func (tx *Tx) putUsage(old, u Usage) {
	tx.store.noteUsage(old, u)
	key := makeKey(usageKind, uint64(u.Stripe))
	switch {
	case u.Live < 0 || u.Referenced < u.Live:
		tx.inconsistent("stripe %d has %d live bytes of %d referenced", u.Stripe, u.Live, u.Referenced)
	case u.Referenced == 0:
		tx.put(key, nil)
	default:
		tx.put(key, newValue(uint64(u.Referenced), uint64(u.Live)))
	}
	switch {
	case u.Stripe.IsUnit():
		tx.noteUnitUsage(old, u)
	case u.Stripe.IsDraft() && u.Referenced == 0:
		tx.removeDraft(u.Stripe)
	case u.Stripe.isStripe():
		tx.noteStripeUsage(old, u)
	}
}

func (tx *Tx) noteStripeUsage(old, u Usage) {
	if u.Referenced == 0 {
		tx.top.emptied = append(tx.top.emptied, u.Stripe)
	}
	if u.Live != old.Live {
		tx.put(liveKind, newValue(uint64(tx.LiveBytes()+u.Live-old.Live)))
	}
}

// addReferences notes that an extent has come to point at a span.
func (tx *Tx) addReferences(span Span, wasLive bool) {
	old := tx.Usage(span.Stripe)
	u := Usage{span.Stripe, old.Referenced + int64(span.Length), old.Live}
	if !wasLive {
		u.Live += int64(span.Length)
	}
	tx.putUsage(old, u)
}

// dropReferences notes that extents have let go of some bytes. Whether shared
// ones are still live takes a search, which is left for later.
func (tx *Tx) dropReferences(stripe StripeID, length int64) {
	old := tx.Usage(stripe)
	u := Usage{stripe, old.Referenced - length, min(old.Live, old.Referenced-length)}
	tx.putUsage(old, u)
	if key := makeKey(recountKind, uint64(stripe)); u.Referenced == 0 {
		tx.put(key, nil)
	} else if old.shared() {
		tx.put(key, newValue())
	}
}

// Shared tells whether some byte of a stripe may have more than one extent.
func (tx *Tx) Shared(stripe StripeID) bool {
	return tx.Usage(stripe).shared() || tx.get(makeKey(recountKind, uint64(stripe))) != nil
}

// Miscounted returns up to limit stripes whose Live may be too high.
func (tx *Tx) Miscounted(limit int) []StripeID {
	return first(keyNumbers[StripeID](tx, recountKind, 0), limit)
}

// Recount makes a stripe's Live exact.
func (tx *Tx) Recount(stripe StripeID) {
	old := tx.Usage(stripe)
	tx.putUsage(old, Usage{stripe, old.Referenced, tx.countLive(stripe)})
	tx.put(makeKey(recountKind, uint64(stripe)), nil)
}

func (tx *Tx) countLive(stripe StripeID) (live int64) {
	for _, e := range Distinct(slices.Collect(tx.ExtentsIn(stripe))) {
		live += int64(e.Span.Length)
	}
	return live
}

// Distinct sorts one stripe's extents by their spans, and cuts from each the
// bytes that one before it has. It reuses the slice.
func Distinct(extents []Extent) []Extent {
	slices.SortStableFunc(extents, func(a, b Extent) int { return cmp.Compare(a.Span.Offset, b.Span.Offset) })
	distinct, end := extents[:0], 0
	for _, e := range extents {
		if e.Span.End() > end {
			distinct = append(distinct, e.Within(end, e.Span.End()))
			end = e.Span.End()
		}
	}
	return distinct
}

// Within is Clip by offsets of the stripe.
func (e Extent) Within(from, to int) Extent {
	return e.Clip(e.Start+int64(from-e.Span.Offset), e.Start+int64(to-e.Span.Offset))
}

// Unused tells whether no extent points into a stripe. Its usage and its
// back-references must agree on that, since a wrong yes loses data.
func (tx *Tx) Unused(stripe StripeID) bool {
	if tx.Usage(stripe).Referenced > 0 {
		return false
	}
	for e := range tx.ExtentsIn(stripe) {
		tx.inconsistent("stripe %d has no live bytes, but inode %d points into it", stripe, e.Ino)
		break
	}
	return tx.err == nil
}

// Emptied lists the stripes that may have become Unused since the last cut.
func (tx *Tx) Emptied() []StripeID { return tx.top.emptied }
