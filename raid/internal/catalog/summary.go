package catalog

import (
	"bytes"
	"encoding/gob"
	"slices"

	"github.com/bits-and-blooms/bitset"

	"sxfs/metadata"
	"sxfs/raid/internal/label"
	"sxfs/raid/internal/pool"
)

// A summary is all that a mount learns by reading every stripe's record. The index's seal
// and its marks each vouch for one, so that a mount need not read those records.
type summary struct {
	Strips map[uint8]*bitset.BitSet // the slots of each member that stripes hold
	Kinds  []countedKind
}

type countedKind struct {
	Geometry   metadata.Geometry
	Disks, Bad DiskSet
	Lacking    int
	Count      int64
}

func (k countedKind) kind() Kind { return Kind{k.Geometry, k.Disks, k.Bad, k.Lacking} }

func (s *summary) count(k Kind, count int64) {
	if count != 0 {
		s.Kinds = append(s.Kinds, countedKind{k.Geometry, k.Disks, k.Bad, k.lacking, count})
	}
}

func (s *summary) encode() []byte {
	var b bytes.Buffer
	if gob.NewEncoder(&b).Encode(s) != nil {
		return nil
	}
	return b.Bytes()
}

func (s *summary) decode(encoded []byte) bool {
	return gob.NewDecoder(bytes.NewReader(encoded)).Decode(s) == nil
}

// Summary returns a summary for the seal, or nil if there can be none. Nothing else may be
// running, and all must be committed.
func (c *Catalog) Summary() []byte {
	c.Release()
	s := summary{Strips: make(map[uint8]*bitset.BitSet)}
	for _, m := range c.pool.Members() {
		s.Strips[m.Number] = c.Allocated(m)
	}
	for _, place := range c.ledger.Places() {
		s.Strips[place.Disk].Clear(uint(place.Slot))
	}
	c.EachKind(s.count)
	// The first release reads seals too, and would overlook the bad strips.
	if !s.addsUp() || c.Count(func(k Kind) bool { return k.Bad != DiskSet{} }) > 0 {
		return nil
	}
	return s.encode()
}

// Revise is the metadata.Reviser of summaries.
func Revise(encoded []byte, changes func(visit func(s metadata.Stripe, sign int))) []byte {
	s := summary{Strips: make(map[uint8]*bitset.BitSet)}
	if encoded != nil && !s.decode(encoded) {
		return nil
	}
	counts := make(map[Kind]int64)
	for _, k := range s.Kinds {
		counts[k.kind()] += k.Count
	}
	changes(func(stripe metadata.Stripe, sign int) {
		counts[KindOf(stripe)] += int64(sign)
		for _, strip := range stripe.Strips {
			s.flip(strip.Place)
		}
	})
	s.Kinds = nil
	for k, count := range counts {
		s.count(k, count)
	}
	return s.encode()
}

// flip takes a slot or frees it. So it does not matter whether the stripe that has
// given a slot up comes before the one that holds it now.
func (s *summary) flip(place metadata.Place) {
	if place.Nowhere() {
		return
	}
	if s.Strips[place.Disk] == nil {
		s.Strips[place.Disk] = new(bitset.BitSet)
	}
	s.Strips[place.Disk].Flip(uint(place.Slot))
}

// addsUp tells whether each disk has as many slots taken as the counts have strips
// on it. That is not so if two stripes hold one slot.
func (s *summary) addsUp() bool {
	for number, slots := range s.Strips {
		var strips int64
		for _, k := range s.Kinds {
			if k.Disks.has(number) || k.Bad.has(number) {
				strips += k.Count
			}
		}
		if strips != int64(slots.Count()) {
			return false
		}
	}
	return true
}

// Load marks the slots of all stripes as taken, and counts the stripes.
func (c *Catalog) Load(tx *metadata.Tx) error {
	var s summary
	if s.decode(c.store.Summary(Revise)) && s.addsUp() {
		for _, k := range s.Kinds {
			c.counts.add(k.kind(), k.Count)
			c.recorded += k.Count * k.kind().Capacity()
		}
		for number, slots := range s.Strips {
			if err := c.pool.ClaimAll(number, slots); err != nil {
				return err
			}
		}
		return nil
	}
	for s := range tx.Stripes(0) {
		for _, place := range slices.DeleteFunc(PlacesOf(s), metadata.Place.Nowhere) {
			if err := c.pool.Claim(place, pool.ForData); err != nil {
				return err
			}
		}
		c.Enter(s)
	}
	return nil
}

// Allocated returns the slots of a member that hold strips or logs, or are to.
func (c *Catalog) Allocated(m *pool.Member) *bitset.BitSet {
	slots := c.pool.Taken(m)
	for _, slot := range label.Slots(m.Slots()) {
		slots.Clear(uint(slot))
	}
	return slots
}
