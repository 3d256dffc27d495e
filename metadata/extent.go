package metadata

import (
	"iter"
	"slices"
)

// A Span is a run of one stripe's data. In an array with compression it may be one of a unit or a draft.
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

// A datedExtent is an extent and its birth.
type datedExtent struct {
	Extent
	birth SnapshotID
}

func (tx *Tx) decodeExtent(key string, value []byte) (datedExtent, bool) {
	span, ok := decode(tx, value, (*decoder).span)
	return datedExtent{endingAt(ownerOf(key), tx.keyNumber(key, 1), span), birthOf(value)}, ok
}

// maxExtent is more than any stripe holds.
const maxExtent = 64 << 20

// Extents yields in order the extents of a file that overlap a range, whole. For a
// file in a snapshot, the Ino of each is that of the record: the live file's, or one for its past.
func (tx *Tx) Extents(ino Ino, from, to int64) iter.Seq[Extent] {
	extents := func(yield func(Extent) bool) {
		for e := range tx.datedExtents(ino, from, to) {
			if !yield(e.Extent) {
				return
			}
		}
	}
	if tx.store.salvaged() {
		return tx.audit(ino).trusted(extents, ino, from, to)
	}
	return extents
}

func (tx *Tx) datedExtents(ino Ino, from, to int64) iter.Seq[datedExtent] {
	return func(yield func(datedExtent) bool) {
		if from >= to {
			return
		}
		for key, value := range tx.records(extentKind, ino, makeKey("", uint64(from)+1), makeKey("", uint64(to)+maxExtent)) {
			e, ok := tx.decodeExtent(key, value)
			if !ok || e.Start >= to || !yield(e) || e.End() >= to {
				return
			}
		}
	}
}

// ExtentsIn yields the extents that point into a stripe, by inode and offset. Past ones come last.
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
	tx.wantLive(e.Ino)
	tx.addReferences(e.Span, false)
	tx.join(datedExtent{e, tx.line.birth()})
}

// Share is Map for a span that other extents have too.
func (tx *Tx) Share(e Extent) {
	tx.wantLive(e.Ino)
	tx.addReferences(e.Span, true)
	tx.join(datedExtent{e, tx.line.birth()})
}

// Repoint moves an extent, or part of one, to a copy of its bytes. It may be a past
// one. The same snapshots see it afterwards.
func (tx *Tx) Repoint(e Extent, stripe StripeID, offset int) {
	// The copy may come to be shared if the original is, or was: each extent that
	// arrives counts as live until the copy is recounted.
	tx.put(makeKey(recountKind, uint64(stripe)), newValue())
	for _, whole := range slices.Collect(tx.datedExtents(e.Ino, e.Start, e.End())) {
		part := tx.cut(whole, e.Start, e.End())
		tx.dropReferences(part.Span.Stripe, int64(part.Span.Length))
		part.Span.Stripe, part.Span.Offset = stripe, offset+int(part.Start-e.Start)
		tx.addReferences(part.Span, false)
		tx.join(part)
	}
}

func (tx *Tx) join(e datedExtent) {
	if before, joins := tx.joinable(e); joins {
		tx.removeExtent(before)
		before.Span.Length += e.Span.Length
		e = datedExtent{before.Extent, min(before.birth, e.birth)}
	}
	tx.addExtent(e)
}

// joinable returns the extent before one, if that is its neighbour in the stripe too,
// and the same snapshots see both.
func (tx *Tx) joinable(e datedExtent) (before datedExtent, joins bool) {
	if e.Start == 0 || e.Span.Offset == 0 {
		return before, false
	}
	key := makeKey(extentKind, uint64(e.Ino), uint64(e.Start))
	before, ok := tx.decodeExtent(key, tx.get(key))
	return before, ok && before.Span.Stripe == e.Span.Stripe && before.Span.End() == e.Span.Offset &&
		!tx.line.sees(min(before.birth, e.birth), max(before.birth, e.birth))
}

// Unmap makes a hole of a range, or of as much of it as limit extents cover. It
// returns how many stored bytes it removed, and the offset that it reached.
// What a snapshot sees becomes a past extent, and keeps its bytes.
func (tx *Tx) Unmap(ino Ino, from, to int64, limit int) (removed, reached int64) {
	tx.wantLive(ino)
	extents := first(tx.datedExtents(ino, from, to), limit)
	for _, e := range extents {
		part := tx.cut(e, from, to)
		removed += int64(part.Span.Length)
		if tx.line.sees(part.birth, tx.line.next()) {
			part.Ino = ino.diedAt(tx.line.next())
			tx.join(part)
		} else {
			tx.dropReferences(part.Span.Stripe, int64(part.Span.Length))
		}
	}
	if len(extents) == limit {
		return removed, min(to, extents[limit-1].End())
	}
	return removed, to
}

// cut removes and returns the part of an extent that lies in a range. The usage stays as it is.
func (tx *Tx) cut(e datedExtent, from, to int64) datedExtent {
	tx.removeExtent(e)
	if e.Start < from {
		tx.addExtent(datedExtent{e.Clip(e.Start, from), e.birth})
	}
	if e.End() > to {
		tx.addExtent(datedExtent{e.Clip(to, e.End()), e.birth})
	}
	return datedExtent{e.Clip(from, to), e.birth}
}

func (tx *Tx) addExtent(e datedExtent) {
	if e.Ino.past() {
		tx.addPast(e.key(), dated(e.value(), e.birth))
	} else {
		tx.replace(e.key(), nil, dated(e.value(), e.birth))
	}
	tx.replace(e.backrefKey(), nil, e.backrefValue())
	tx.noteSaving(e.Extent, +1)
}

func (tx *Tx) removeExtent(e datedExtent) {
	if e.Ino.past() {
		tx.removePast(e.key(), dated(e.value(), e.birth))
	} else {
		tx.replace(e.key(), dated(e.value(), e.birth), nil)
	}
	tx.replace(e.backrefKey(), e.backrefValue(), nil)
	tx.noteSaving(e.Extent, -1)
}
