package metadata

import (
	"iter"
	"slices"
)

// A unit is up to MaxUnit bytes of a file that are stored compressed. To the files it is a
// stripe: extents point into its plain bytes, and it has a usage. To the stripes it is part
// of a file: its stored bytes are extents of its owner's shadow, at the address that its id
// holds. So it is shared, kept for snapshots and moved as any bytes are, and it goes with
// the last extent that points into it.

// MaxUnit is the most plain bytes that a unit has.
const MaxUnit = 128 << 10

const (
	unitTag  StripeID = 1 << 62
	draftTag StripeID = 1 << 61

	shadowTag Ino = 1 << 61
)

// IsUnit tells whether the id is that of a compressed unit.
func (id StripeID) IsUnit() bool { return id&unitTag != 0 }

// IsDraft tells whether the id is that of a draft: see Tx.AppendDraft.
func (id StripeID) IsDraft() bool { return id&(unitTag|draftTag) == draftTag }

func (id StripeID) isStripe() bool { return id < draftTag }

func (ino Ino) isShadow() bool { return ino&(pastTag|viewTag|shadowTag) == shadowTag }

// Unshadowed returns the file whose shadow an inode is, or else the inode.
func (ino Ino) Unshadowed() Ino {
	if ino.isShadow() {
		return ino &^ shadowTag
	}
	return ino
}

// A Unit describes one.
type Unit struct {
	ID            StripeID
	Owner         Ino // the file that it was made for
	Plain, Stored int // its lengths
	Effort        int // with which it was compressed
}

func (d *decoder) unit() Unit {
	u := Unit{Owner: Ino(d.upTo(maxUntaggedIno)), Plain: int(d.upTo(MaxUnit)), Stored: int(d.upTo(MaxUnit)), Effort: d.int()}
	if u.Stored == 0 || u.Stored > u.Plain {
		d.malformed()
	}
	return u
}

// shadowRange is where the unit's stored bytes are.
func (u Unit) shadowRange() (shadow Ino, from, to int64) {
	from = int64(u.ID &^ unitTag)
	return u.Owner | shadowTag, from, from + int64(u.Stored)
}

// saved is a span's share of what compressing has saved. Those of neighbours add up exactly.
func (u Unit) saved(span Span) int64 {
	upTo := func(offset int) int64 { return int64(offset) * int64(u.Plain-u.Stored) / int64(u.Plain) }
	return upTo(span.End()) - upTo(span.Offset)
}

// packing sums up all units and drafts.
type packing struct {
	nextAddress, lastDraft uint64
	stored, live           int64 // of the units: all their stored bytes, and their live plain ones
	drafted                int64
}

func (p packing) encode() []byte {
	if p == (packing{}) {
		return nil
	}
	return newValue(p.nextAddress, p.lastDraft, uint64(p.stored), uint64(p.live), uint64(p.drafted))
}

func (d *decoder) packing() packing {
	return packing{d.upTo(uint64(draftTag)), d.upTo(uint64(draftTag)), d.int64(), d.int64(), d.int64()}
}

// Packed tells whether there is any unit or draft.
func (tx *Tx) Packed() bool { return tx.packing.stored+tx.packing.drafted > 0 }

// PlainBytes is what LiveBytes would be with no compression.
func (tx *Tx) PlainBytes() int64 { return tx.LiveBytes() - tx.packing.stored + tx.packing.live }

// Unit returns a unit, if it exists.
func (tx *Tx) Unit(id StripeID) (Unit, bool) {
	if !id.IsUnit() {
		return Unit{}, false
	}
	u, ok := decode(tx, tx.get(makeKey(unitKind, uint64(id))), (*decoder).unit)
	u.ID = id
	return u, ok
}

// AddUnit makes a unit of spans that no extent has, and returns the span of its plain bytes.
// Its ID and Stored are worked out. The transaction must point an extent into it, or call TidyUnit.
func (tx *Tx) AddUnit(u Unit, stored []Span) Span {
	u.ID, u.Owner, u.Stored = unitTag|StripeID(tx.packing.nextAddress), u.Owner.untagged(), 0
	for _, span := range stored {
		shadow, _, end := u.shadowRange()
		tx.addReferences(span, false)
		tx.join(datedExtent{Extent: Extent{shadow, end, span}})
		u.Stored += span.Length
	}
	tx.packing.nextAddress += uint64(u.Stored)
	tx.packing.stored += int64(u.Stored)
	tx.replace(makeKey(unitKind, uint64(u.ID)), nil, newValue(uint64(u.Owner), uint64(u.Plain), uint64(u.Stored), uint64(u.Effort)))
	return Span{u.ID, 0, u.Plain}
}

// TidyUnit follows the repointing of extents to a new unit. It removes one that got none.
func (tx *Tx) TidyUnit(id StripeID) { tx.Recount(id) }

// noteUnitUsage does what a change of its usage means for a unit.
func (tx *Tx) noteUnitUsage(old, now Usage) {
	const worthRewriting = 2 << 10
	tx.packing.live += now.Live - old.Live
	if now.Live >= old.Live && now.Referenced > 0 {
		return
	}
	u, exists := tx.Unit(now.Stripe)
	switch {
	case !exists:
	case now.Referenced == 0:
		tx.removeUnit(u)
	case now.Live <= int64(u.Plain)/2 && u.Stored >= worthRewriting:
		tx.put(makeKey(wastefulKind, uint64(u.ID)), newValue())
	}
}

func (tx *Tx) removeUnit(u Unit) {
	shadow, from, to := u.shadowRange()
	for _, e := range slices.Collect(tx.datedExtents(shadow, from, to)) {
		part := tx.cut(e, from, to)
		tx.dropReferences(part.Span.Stripe, int64(part.Span.Length))
	}
	tx.packing.stored -= int64(u.Stored)
	tx.put(makeKey(unitKind, uint64(u.ID)), nil)
	tx.ForgetWaste(u.ID)
}

// WastefulUnits returns up to limit units of which half or more is dead.
func (tx *Tx) WastefulUnits(limit int) []StripeID {
	return first(keyNumbers[StripeID](tx, wastefulKind, 0), limit)
}

// ForgetWaste takes a unit off that list, until more of it dies.
func (tx *Tx) ForgetWaste(id StripeID) { tx.put(makeKey(wastefulKind, uint64(id)), nil) }

// Beneath returns the spans of stripes that must be read to get the bytes of a span: itself,
// all that its unit is stored in, or none for a draft.
func (tx *Tx) Beneath(span Span) (stored []Span) {
	if span.Stripe.isStripe() {
		return []Span{span}
	}
	if u, ok := tx.Unit(span.Stripe); ok {
		shadow, from, to := u.shadowRange()
		for e := range tx.Extents(shadow, from, to) {
			stored = append(stored, e.Clip(from, to).Span)
		}
	}
	return stored
}

// above is the reverse of Beneath. For part of a shadow's extent, it returns the extents that
// point into the units there.
func (tx *Tx) above(part Extent) (extents []Extent) {
	for id := range keyNumbers[StripeID](tx, unitKind, uint64(unitTag)|uint64(max(0, part.Start-MaxUnit))) {
		u, _ := tx.Unit(id)
		_, from, to := u.shadowRange()
		if from >= part.End() {
			break
		}
		if to > part.Start {
			extents = slices.AppendSeq(extents, tx.ExtentsIn(id))
		}
	}
	return extents
}

// StoredLength is how much room a span takes: for one in a unit, its share of the stored bytes.
func (tx *Tx) StoredLength(span Span) int64 { return int64(span.Length) - tx.saved(span) }

func (tx *Tx) saved(span Span) int64 {
	if u, ok := tx.Unit(span.Stripe); ok {
		return u.saved(span)
	}
	return 0
}

// noteSaving keeps a live file's Saved, which is no part of its inode's record since a move changes it.
func (tx *Tx) noteSaving(e Extent, sign int64) {
	if !e.Span.Stripe.IsUnit() || e.Ino.past() {
		return
	}
	key := makeKey(savedKind, uint64(e.Ino))
	old := tx.get(key)
	saved, _ := decode(tx, old, (*decoder).int64)
	var value []byte
	if saved += sign * tx.saved(e.Span); saved > 0 {
		value = newValue(uint64(saved))
	}
	tx.replace(key, old, value)
}

// savedOf works out an inode's Saved. In a snapshot it is 0: no past is kept of it, and
// the cp of coreutils 9.1 shares no extents with a file that has few blocks.
func (tx *Tx) savedOf(n *Inode) int64 {
	if tx.packing.stored == 0 || n.Stored == 0 || n.Ino.InSnapshot() {
		return 0
	}
	saved, _ := decode(tx, tx.get(makeKey(savedKind, uint64(n.Ino))), (*decoder).int64)
	return min(saved, n.Stored-1) // programs take a file with no blocks for all holes
}

// Placed yields the extents of a file that overlap a range, whole, each with what lies Beneath its
// part of the range. That is left out for a unit that has just been met.
func (tx *Tx) Placed(ino Ino, from, to int64) iter.Seq2[Extent, []Span] {
	return func(yield func(Extent, []Span) bool) {
		var lastUnit StripeID
		for e := range tx.Extents(ino, from, to) {
			var stored []Span
			if e.Span.Stripe != lastUnit || lastUnit == 0 {
				stored = tx.Beneath(e.Clip(from, to).Span)
			}
			if e.Span.Stripe.IsUnit() {
				lastUnit = e.Span.Stripe
			}
			if !yield(e, stored) {
				return
			}
		}
	}
}
