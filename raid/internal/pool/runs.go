package pool

import (
	"math"
	"math/bits"
)

const (
	// A hole of longRun slots is worth its seek.
	longRun = 8
	// After longestRun slots, a lower hole is looked for.
	longestRun = 256
	// mostWords is how much of the maps one search looks at. The pool is locked meanwhile.
	mostWords, wordSize = 4096, 64
)

// A cursor hands out free slots in runs.
type cursor struct {
	ongoing run
	word    int // of the maps, where the next search begins
}

// next returns the slot that goes on with the present run or begins another, or else noWish.
func (c *cursor) next(free freeSlots) uint32 {
	switch {
	case !free.has(c.ongoing.first):
		hole, top := c.search(free, free.words()), free.top()
		if hole.length < longRun && free.has(top) && free.has(top+longRun) {
			hole.first = top
		}
		c.ongoing = run{free.startOf(hole.first), longestRun}
	case c.ongoing.length == 0:
		c.ongoing.length = longestRun
		if lower := c.search(free, int(c.ongoing.first/wordSize)); lower.length == longRun {
			c.ongoing.first = free.startOf(lower.first)
		}
	}
	slot := c.ongoing.first
	if slot != noWish {
		c.ongoing = run{slot + 1, c.ongoing.length - 1}
	}
	return slot
}

// search goes round some first words of the maps, and returns a part of the next long hole.
// If it meets none, it settles for half that length, or half of that.
func (c *cursor) search(free freeSlots, words int) (best run) {
	for range min(words, mostWords) {
		c.word %= words
		starts := free.word(c.word)
		for length := 1; starts != 0 && length <= longRun; length *= 2 {
			if length > best.length {
				best = run{uint32(c.word*wordSize + bits.TrailingZeros64(starts)), length}
			}
			starts &= starts >> length
		}
		if best.length == longRun {
			break
		}
		c.word++
	}
	return best
}

// freeSlots are those that are free on all of some disks, and not bad.
type freeSlots []*slots

func (f freeSlots) has(slot uint32) bool {
	for _, s := range f {
		if !s.backed.has(slot) && !s.sparse.has(slot) {
			return false
		}
	}
	return true
}

// top is the slot from which on none has ever been used.
func (f freeSlots) top() (top uint32) {
	for _, s := range f {
		top = max(top, s.sparse.rest.first)
	}
	return top
}

// words is how many it takes to reach the top.
func (f freeSlots) words() int { return int(f.top())/wordSize + 1 }

// word has a bit for each of the slots from wordSize*i on.
func (f freeSlots) word(i int) uint64 {
	word := uint64(math.MaxUint64)
	for _, s := range f {
		word &= s.backed.word(i) | s.sparse.word(i)
	}
	return word
}

// startOf goes back from a slot to where its hole begins, but not far.
func (f freeSlots) startOf(slot uint32) uint32 {
	for i := 0; i < longestRun && slot > 0 && f.has(slot-1); i++ {
		slot--
	}
	return slot
}

// near returns the first that is at a slot or soon after it, or else noWish.
func (f freeSlots) near(slot uint32) uint32 {
	for end := slot + longestRun; slot < end; slot++ {
		if f.has(slot) {
			return slot
		}
	}
	return noWish
}

// lowest returns the first from a word on, or else noWish. It moves that word past those that have none.
func (f freeSlots) lowest(word *int) uint32 {
	for end := min(f.words(), *word+mostWords); *word < end; *word++ {
		if free := f.word(*word); free != 0 {
			return uint32(*word*wordSize + bits.TrailingZeros64(free))
		}
	}
	return noWish
}
