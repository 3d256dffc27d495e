package metadata

import (
	"iter"
	"maps"
	"slices"
)

// A draft is a run of small writes that waits in the metadata until there is enough of it to
// compress. It is as durable as any record, so it may wait for as long as there is no room.
// Extents point into it as into a stripe. It only grows, and goes with the last of them.
// Its records are chunks of it, each under the offset of its end.

// smallChunk is the size up to which a chunk is written again, to save a record.
const smallChunk = 512

// DraftedBytes is the size of all drafts.
func (tx *Tx) DraftedBytes() int64 { return tx.packing.drafted }

// chunks yields those of a draft that end at an offset or later, each with its end.
func (tx *Tx) chunks(id StripeID, from int) iter.Seq2[int, []byte] {
	return func(yield func(int, []byte) bool) {
		for key, value := range tx.scan(makeKey(draftKind, uint64(id)), makeKey(draftKind, uint64(id), uint64(from))) {
			chunk, ok := decode(tx, value, (*decoder).remainder)
			if !ok || !yield(int(tx.keyNumber(key, 1)), chunk) {
				return
			}
		}
	}
}

// AppendDraft stores bytes that are to be mapped at an offset of a file. They join the draft
// that ends there, unless that would get longer than a limit. It tells if that is why they have not.
func (tx *Tx) AppendDraft(ino Ino, offset int64, data []byte, limit int) (span Span, filled bool) {
	var last []byte
	before, _ := decode(tx, tx.get(makeKey(extentKind, uint64(ino), uint64(offset))), (*decoder).span)
	if before.Stripe.IsDraft() {
		tail := maps.Collect(tx.chunks(before.Stripe, before.End()))
		filled = before.End()+len(data) > limit
		if len(tail) == 1 && !filled {
			last = tail[before.End()]
		}
	}
	span = Span{before.Stripe, before.End(), len(data)}
	if last == nil {
		tx.packing.lastDraft++
		span = Span{draftTag | StripeID(tx.packing.lastDraft), 0, len(data)}
	}
	value := newValue()
	if last != nil && len(last) < smallChunk {
		value = append(value, last...)
		tx.put(makeKey(draftKind, uint64(span.Stripe), uint64(span.Offset)), nil)
	}
	tx.replace(makeKey(draftKind, uint64(span.Stripe), uint64(span.End())), nil, append(value, data...))
	tx.packing.drafted += int64(len(data))
	return span, filled
}

// DraftLength is how many bytes a draft has, dead ones included.
func (tx *Tx) DraftLength(id StripeID) (length int) {
	for end := range tx.chunks(id, 0) {
		length = end
	}
	return length
}

// ReadDraft fills a buffer of a span's length, and tells whether all of it exists.
func (tx *Tx) ReadDraft(span Span, into []byte) bool {
	at := span.Offset
	for end, chunk := range tx.chunks(span.Stripe, at+1) {
		start := end - len(chunk)
		if start > at || at >= span.End() {
			break
		}
		at += copy(into[at-span.Offset:], chunk[at-start:])
	}
	return at == span.End()
}

// Drafts yields the drafts, oldest first.
func (tx *Tx) Drafts() iter.Seq[StripeID] {
	return func(yield func(StripeID) bool) {
		for id := range keyNumbers[StripeID](tx, usageKind, uint64(draftTag)) {
			if !id.IsDraft() || !yield(id) {
				return
			}
		}
	}
}

func (tx *Tx) removeDraft(id StripeID) {
	chunks := maps.Collect(tx.chunks(id, 0))
	for _, end := range slices.Sorted(maps.Keys(chunks)) {
		tx.put(makeKey(draftKind, uint64(id), uint64(end)), nil)
		tx.packing.drafted -= int64(len(chunks[end]))
	}
}
