package metadata

import (
	"iter"
	"math"
)

// A Span is a run of one stripe's data.
type Span struct {
	Stripe         StripeID
	Offset, Length int
}

// End is the offset in the stripe just past the span.
func (s Span) End() int { return s.Offset + s.Length }

// An Extent is a run of a file's bytes, and the span that holds it.
type Extent struct {
	Ino   Ino
	Start int64 // in the file
	Span  Span
}

// End is the offset in the file just past the extent.
func (e Extent) End() int64 { return e.Start + int64(e.Span.Length) }

// Clip returns the part of the extent between two offsets of the file, which
// must overlap it.
func (e Extent) Clip(from, to int64) Extent {
	from, to = max(from, e.Start), min(to, e.End())
	return Extent{e.Ino, from, Span{e.Span.Stripe, e.Span.Offset + int(from-e.Start), int(to - from)}}
}

func (e Extent) key() string { return makeKey(extentKind, uint64(e.Ino), uint64(e.End())) }

func (e Extent) value() []byte {
	return newValue(uint64(e.Span.Stripe), uint64(e.Span.Offset), uint64(e.Span.Length))
}

func (e Extent) backrefKey() string {
	return makeKey(backrefKind, uint64(e.Span.Stripe), uint64(e.Ino), uint64(e.End()))
}

func (e Extent) backrefValue() []byte { return newValue(uint64(e.Span.Offset), uint64(e.Span.Length)) }

func (d *decoder) span() Span { return Span{StripeID(d.number()), d.int(), d.int()} }

func (d *decoder) backref() Span { return Span{Offset: d.int(), Length: d.int()} }

func endingAt(ino Ino, end uint64, span Span) Extent {
	return Extent{ino, int64(end) - int64(span.Length), span}
}

// Extents yields in order the extents of a file that overlap a range, whole.
func (tx *Tx) Extents(ino Ino, from, to int64) iter.Seq[Extent] {
	if size, ok := tx.store.suspect[ino]; ok {
		return withoutHoles(tx.extents(ino, from, to), ino, from, min(to, size))
	}
	return tx.extents(ino, from, to)
}

func (tx *Tx) extents(ino Ino, from, to int64) iter.Seq[Extent] {
	return func(yield func(Extent) bool) {
		if from >= to {
			return
		}
		for key, value := range tx.scan(makeKey(extentKind, uint64(ino)), makeKey(extentKind, uint64(ino), uint64(from)+1)) {
			span, ok := decode(tx, value, (*decoder).span)
			e := endingAt(ino, tx.keyNumber(key, 1), span)
			if !ok || e.Start >= to || !yield(e) || e.End() >= to {
				return
			}
		}
	}
}

// ExtentsIn yields the extents that point into a stripe, by inode and offset.
func (tx *Tx) ExtentsIn(stripe StripeID) iter.Seq[Extent] {
	return tx.ExtentsAfter(Extent{Span: Span{Stripe: stripe}})
}

// ExtentsAfter is ExtentsIn for those that come after one, in its stripe.
func (tx *Tx) ExtentsAfter(last Extent) iter.Seq[Extent] {
	stripe := last.Span.Stripe
	return func(yield func(Extent) bool) {
		for key, value := range tx.scan(makeKey(backrefKind, uint64(stripe)), last.backrefKey()+"\x00") {
			span, ok := decode(tx, value, (*decoder).backref)
			span.Stripe = stripe
			if !ok || !yield(endingAt(Ino(tx.keyNumber(key, 1)), tx.keyNumber(key, 2), span)) {
				return
			}
		}
	}
}

// Map adds an extent where the file has a hole, for a span that no other extent
// has. It joins the extent before it if the two are neighbours in the stripe too.
func (tx *Tx) Map(e Extent) {
	u := tx.Usage(e.Span.Stripe)
	tx.putUsage(u, Usage{u.Stripe, u.Referenced + int64(e.Span.Length), u.Live + int64(e.Span.Length)})
	tx.join(e)
}

// Share is Map for a span that other extents have too.
func (tx *Tx) Share(e Extent) {
	u := tx.Usage(e.Span.Stripe)
	tx.putUsage(u, Usage{u.Stripe, u.Referenced + int64(e.Span.Length), u.Live})
	tx.join(e)
}

// Repoint moves an extent, or part of one, to a copy of its bytes.
func (tx *Tx) Repoint(e Extent, stripe StripeID, offset int) {
	// The copy may come to be shared if the original is, or was: each extent that
	// arrives counts as live until the copy is recounted.
	tx.put(makeKey(recountKind, uint64(stripe)), newValue())
	tx.Unmap(e.Ino, e.Start, e.End(), math.MaxInt)
	tx.Map(Extent{e.Ino, e.Start, Span{stripe, offset, e.Span.Length}})
}

func (tx *Tx) join(e Extent) {
	if e.Start > 0 && e.Span.Offset > 0 {
		span, ok := decode(tx, tx.get(makeKey(extentKind, uint64(e.Ino), uint64(e.Start))), (*decoder).span)
		if ok && span.Stripe == e.Span.Stripe && span.End() == e.Span.Offset {
			before := endingAt(e.Ino, uint64(e.Start), span)
			tx.removeExtent(before)
			before.Span.Length += e.Span.Length
			e = before
		}
	}
	tx.addExtent(e)
}

// Unmap makes a hole of a range, or of as much of it as limit extents cover. It
// returns how many stored bytes it removed, and the offset that it reached.
func (tx *Tx) Unmap(ino Ino, from, to int64, limit int) (removed, reached int64) {
	extents := first(tx.Extents(ino, from, to), limit)
	for _, e := range extents {
		tx.removeExtent(e)
		if e.Start < from {
			tx.addExtent(e.Clip(e.Start, from))
		}
		if e.End() > to {
			tx.addExtent(e.Clip(to, e.End()))
		}
		length := int64(e.Clip(from, to).Span.Length)
		tx.dropReferences(e.Span.Stripe, length)
		removed += length
	}
	if len(extents) == limit {
		return removed, min(to, extents[limit-1].End())
	}
	return removed, to
}

func (tx *Tx) addExtent(e Extent) {
	tx.replace(e.key(), nil, e.value())
	tx.replace(e.backrefKey(), nil, e.backrefValue())
}

func (tx *Tx) removeExtent(e Extent) {
	tx.replace(e.key(), e.value(), nil)
	tx.replace(e.backrefKey(), e.backrefValue(), nil)
}
