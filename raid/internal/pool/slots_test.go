package pool

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestSlotSetAgreesWithASlice(t *testing.T) {
	const size = 300
	for seed := range uint64(50) {
		rng := rand.New(rand.NewPCG(seed, 0))
		var s slots
		s.init(size, []uint32{0, 32})
		model := slices.Repeat([]bool{true}, size+1)
		model[0], model[32], model[size] = false, false, false
		for range 500 {
			from, most := uint32(rng.IntN(1+rng.IntN(size))), 1+rng.IntN(20)
			var want run
			if i := slices.Index(model[from:], true); i >= 0 {
				want.first = from + uint32(i)
				want.length = min(most, slices.Index(model[want.first:], false))
			}
			got := s.sparse.from(from, most)
			if got != want && (got.length > 0 || want.length > 0) || s.sparse.has(from) != model[from] {
				t.Fatalf("seed %d: from %d found %v, not %v", seed, from, got, want)
			}
			if inWord := s.sparse.word(int(from/wordSize))>>(from%wordSize)&1 == 1; inWord != model[from] {
				t.Fatalf("seed %d: the word of slot %d says %v", seed, from, inWord)
			}
			if !model[from] && rng.IntN(2) == 0 {
				s.sparse.add(run{from, 1})
				model[from] = true
			} else if want.length > 0 && rng.IntN(3) == 0 {
				s.sparse.remove(want)
				clear(model[want.first:want.end()])
			}
			if count := len(slices.DeleteFunc(slices.Clone(model), func(in bool) bool { return !in })); s.sparse.count != count {
				t.Fatalf("seed %d: counted %d, not %d", seed, s.sparse.count, count)
			}
		}
	}
}
