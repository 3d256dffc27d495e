package metadata

import (
	"encoding/binary"
	"iter"
	"slices"
)

// StripeID names a stripe.
type StripeID uint64

// A Geometry is all that is needed to decode a stripe.
type Geometry struct {
	Code      uint8 `json:"code"`
	Width     uint8 `json:"width"`
	Parity    uint8 `json:"parity"`
	Codewords uint8 `json:"codewords"` // in a column
	Words     int   `json:"words"`     // in one data column of a codeword
	WordSize  int   `json:"word_size"` // in bytes
}

// A Place is a slot on a disk. Slot 0 holds a label, so the zero Place is nowhere.
type Place struct {
	Disk uint8
	Slot uint32
}

// Nowhere tells whether the place is the zero one.
func (p Place) Nowhere() bool { return p.Slot == 0 }

// A Strip is one column of a stripe on a disk.
type Strip struct {
	Place     Place  // nowhere if it could not be written
	HeaderSum uint64 // known also if it is nowhere
	Bad       bool   // known to be damaged, and not yet replaced
}

// A Stripe says where a stripe is and what it must hold.
type Stripe struct {
	ID       StripeID
	Geometry Geometry
	Commit   uint64 // the commit that last gave it a strip
	DataSum  uint64 // of its data, taken before encoding
	Strips   []Strip
}

// Clone returns a copy that can be changed.
func (s Stripe) Clone() Stripe {
	s.Strips = slices.Clone(s.Strips)
	return s
}

func (s *Stripe) encode() []byte {
	g := s.Geometry
	b := newValue(uint64(g.Code), uint64(g.Width), uint64(g.Parity), uint64(g.Codewords),
		uint64(g.Words), uint64(g.WordSize), s.Commit)
	b = binary.LittleEndian.AppendUint64(b, s.DataSum)
	for _, strip := range s.Strips {
		b = appendNumbers(b, uint64(strip.Place.Disk), uint64(strip.Place.Slot), flag(strip.Bad))
		b = binary.LittleEndian.AppendUint64(b, strip.HeaderSum)
	}
	return b
}

func (d *decoder) stripe() Stripe {
	s := Stripe{
		Geometry: Geometry{d.uint8(), d.uint8(), d.uint8(), d.uint8(), d.int(), d.int()},
		Commit:   d.number(),
		DataSum:  d.sum(),
	}
	s.Strips = make([]Strip, s.Geometry.Width)
	for i := range s.Strips {
		s.Strips[i] = Strip{Place: Place{d.uint8(), d.uint32()}, Bad: d.upTo(1) == 1, HeaderSum: d.sum()}
	}
	return s
}

// Stripe returns a stripe's record. A stripe gets one once it is on the disks.
func (tx *Tx) Stripe(id StripeID) (Stripe, bool) {
	s, ok := decode(tx, tx.get(makeKey(stripeKind, uint64(id))), (*decoder).stripe)
	s.ID = id
	return s, ok
}

// Stripes yields the stripes in order, from one on.
func (tx *Tx) Stripes(from StripeID) iter.Seq[Stripe] {
	return func(yield func(Stripe) bool) {
		for key, value := range tx.scan(stripeKind, makeKey(stripeKind, uint64(from))) {
			s, ok := decode(tx, value, (*decoder).stripe)
			s.ID = StripeID(tx.keyNumber(key, 0))
			if !ok || !yield(s) {
				return
			}
		}
	}
}

// PutStripe stores a stripe's record, which keeps its key if it has one.
func (tx *Tx) PutStripe(s Stripe) { tx.PutStripeWithKey(s, tx.StripeKey(s.ID)) }

// PutStripeWithKey stores a stripe's record, with the key under which its data is encrypted, if any.
func (tx *Tx) PutStripeWithKey(s Stripe, key []byte) {
	tx.put(makeKey(stripeKind, uint64(s.ID)), append(s.encode(), key...))
}

// StripeKey returns the key in a stripe's record, or nil.
func (tx *Tx) StripeKey(id StripeID) []byte {
	key, _ := decode(tx, tx.get(makeKey(stripeKind, uint64(id))), func(d *decoder) []byte {
		d.stripe()
		return append([]byte(nil), d.remainder()...)
	})
	return key
}

// DeleteStripe removes the record of a stripe that is Unused.
func (tx *Tx) DeleteStripe(id StripeID) {
	tx.put(makeKey(stripeKind, uint64(id)), nil)
	tx.PutDamage(id, nil)
}

func (d *decoder) damage() []Span {
	var lost []Span
	for len(d.rest) > 0 {
		lost = append(lost, d.backref())
	}
	return lost
}

// Damage returns the spans of a stripe that were found to be beyond repair.
func (tx *Tx) Damage(id StripeID) []Span {
	lost, _ := decode(tx, tx.get(makeKey(damageKind, uint64(id))), (*decoder).damage)
	for i := range lost {
		lost[i].Stripe = id
	}
	return lost
}

// PutDamage replaces the spans that Damage returns.
func (tx *Tx) PutDamage(id StripeID, lost []Span) {
	var value []byte
	if len(lost) > 0 {
		value = newValue()
	}
	for _, span := range lost {
		value = appendNumbers(value, uint64(span.Offset), uint64(span.Length))
	}
	tx.put(makeKey(damageKind, uint64(id)), value)
}

// DamagedStripes yields the stripes that have Damage.
func (tx *Tx) DamagedStripes() iter.Seq[StripeID] { return keyNumbers[StripeID](tx, damageKind, 0) }
