package pool

import (
	"math"

	"github.com/bits-and-blooms/bitset"
)

// slots are a disk's free slots. A backed one has its room in the backing store,
// so that writing to it cannot find the store full; a sparse one may be a hole. A
// bad one could not be read, and is used again only when there is no other.
type slots struct {
	backed, sparse, bad slotSet
	logs                int    // slots in use by the journal and checkpoints
	ahead               int    // how many were last allocated ahead of need
	runs                cursor // for data that is not on all disks
	wished              uint32 // for data, last
}

func (s *slots) init(size uint32, labels []uint32) {
	s.backed = slotSet{bits: new(bitset.BitSet)}
	s.bad = slotSet{bits: new(bitset.BitSet)}
	s.sparse = slotSet{bits: new(bitset.BitSet), rest: run{0, int(size)}, count: int(size)}
	for _, slot := range labels {
		s.sparse.remove(run{slot, 1})
	}
}

// A run is some neighbouring slots.
type run struct {
	first  uint32
	length int
}

func (r run) end() uint32 { return r.first + uint32(r.length) }

// A slotSet takes a bit for each slot up to the highest that was ever used, so
// the size of a disk costs nothing until it fills.
type slotSet struct {
	bits  *bitset.BitSet
	rest  run // is in the set, and lies past the bits
	count int
	floor uint32 // no slot below it is in the set
}

func (s *slotSet) has(slot uint32) bool {
	return s.bits.Test(uint(slot)) || s.rest.first <= slot && slot < s.rest.end()
}

// word has a bit for each of the slots from wordSize*i on.
func (s *slotSet) word(i int) (word uint64) {
	if words := s.bits.Words(); i < len(words) {
		word = words[i]
	}
	from, to := int(s.rest.first)-i*wordSize, int(s.rest.end())-i*wordSize
	if from < wordSize && to > 0 {
		word |= math.MaxUint64 << max(0, from) &^ (math.MaxUint64 << to)
	}
	return word
}

func (s *slotSet) add(r run) {
	s.bits.SetRange(uint(r.first), uint(r.end()))
	s.count += r.length
	s.floor = min(s.floor, r.first)
}

// spellOut moves the rest into the bits, up to a slot.
func (s *slotSet) spellOut(end uint32) {
	if s.rest.length > 0 && end > s.rest.first {
		s.bits.SetRange(uint(s.rest.first), uint(end))
		s.rest = run{end, int(s.rest.end() - end)}
	}
}

// removeAll removes some slots, of which last is the highest, if the set has them all.
func (s *slotSet) removeAll(slots *bitset.BitSet, last uint32) bool {
	s.spellOut(last + 1)
	if !s.bits.IsSuperSet(slots) {
		return false
	}
	s.bits.InPlaceDifference(slots)
	s.count -= int(slots.Count())
	return true
}

func (s *slotSet) remove(r run) {
	s.spellOut(r.end())
	s.bits.FlipRange(uint(r.first), uint(r.end()))
	s.count -= r.length
}

// from returns the first run at or after a slot, cut to a length. It is empty
// if there is none.
func (s *slotSet) from(slot uint32, most int) run {
	next, ok := s.bits.NextSet(uint(max(slot, s.floor)))
	if !ok {
		next = uint(max(slot, s.rest.first))
	}
	r := run{first: uint32(next)}
	if slot <= s.floor {
		s.floor = max(s.floor, r.first)
	}
	for r.length < most && s.bits.Test(uint(r.end())) {
		r.length++
	}
	if s.rest.first <= r.end() && r.end() < s.rest.end() {
		r.length = min(most, int(s.rest.end()-r.first))
	}
	return r
}

// lastBefore returns the last run below a slot, cut to a length, of a set that has no rest.
// It is empty if there is none.
func (s *slotSet) lastBefore(slot uint32, most int) run {
	end := min(uint(slot), s.bits.Len())
	if end == 0 || most <= 0 {
		return run{}
	}
	last, found := s.bits.PreviousSet(end - 1)
	if !found {
		return run{}
	}
	r := run{uint32(last), 1}
	for r.length < most && r.first > 0 && s.has(r.first-1) {
		r = run{r.first - 1, r.length + 1}
	}
	return r
}
