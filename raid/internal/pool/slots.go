package pool

import "github.com/bits-and-blooms/bitset"

// slots are a disk's free slots. A warm one has its room in the backing store,
// so that writing to it cannot find the store full; a cold one may be a hole.
type slots struct {
	warm, cold slotSet
	logs       int // slots in use by the journal and checkpoints
}

func (s *slots) init(size uint32, labels []uint32) {
	s.warm.bits = bitset.New(uint(size))
	s.cold = slotSet{bits: bitset.New(uint(size)).SetAll(), count: int(size)}
	for _, slot := range labels {
		s.cold.remove(run{slot, 1})
	}
}

// A run is some neighbouring slots.
type run struct {
	first  uint32
	length int
}

func (r run) end() uint32 { return r.first + uint32(r.length) }

type slotSet struct {
	bits  *bitset.BitSet
	count int
	floor uint32 // no slot below it is in the set
}

func (s *slotSet) has(slot uint32) bool { return s.bits.Test(uint(slot)) }

func (s *slotSet) add(r run) {
	s.bits.SetRange(uint(r.first), uint(r.end()))
	s.count += r.length
	s.floor = min(s.floor, r.first)
}

func (s *slotSet) remove(r run) {
	s.bits.FlipRange(uint(r.first), uint(r.end()))
	s.count -= r.length
}

// from returns the first run at or after a slot, cut to a length. It is empty
// if there is none.
func (s *slotSet) from(slot uint32, most int) run {
	first, ok := s.bits.NextSet(uint(max(slot, s.floor)))
	if !ok {
		return run{}
	}
	if slot <= s.floor {
		s.floor = uint32(first)
	}
	r := run{uint32(first), 1}
	for r.length < most && s.has(r.end()) {
		r.length++
	}
	return r
}

// last returns the last run, cut to a length, of a set that is not empty.
func (s *slotSet) last(most int) run {
	last, _ := s.bits.PreviousSet(s.bits.Len() - 1)
	r := run{uint32(last), 1}
	for r.length < most && r.first > 0 && s.has(r.first-1) {
		r = run{r.first - 1, r.length + 1}
	}
	return r
}
