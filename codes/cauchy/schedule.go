package cauchy

import (
	"math/bits"
	"slices"

	"sxfs/asm"
)

const (
	// step is how much of each word is worked on at a time, to stay in cache.
	step = 512
	// minUses is how many sums must have a pair of terms for sharing it to pay:
	// each saves one load, and computing the pair takes two loads and a store.
	minUses = 4
	// batchSize is how many sums can share terms: one for each bit of a mask.
	batchSize = 64
)

// A schedule computes some columns of one codeword. Its program runs on the
// columns, and after them a buffer for the shared terms.
type schedule struct {
	program asm.Program
	shared  int // words in that buffer
	xors    int // of words
}

// A term is a word, and a mask of the sums that it is in.
type term struct {
	place asm.Place
	sums  uint64
}

// newSchedule compiles the sums of multiples that give the lost columns.
func (c *Code) newSchedule(lost []int, vectors [][]byte) *schedule {
	s, batch := new(schedule), batchSize/c.field.bits
	for first := 0; first < len(lost); first += batch {
		end := min(first+batch, len(lost))
		sums, terms := c.share(c.expand(vectors[first:end]))
		s.shared = max(s.shared, len(sums))
		for i := range (end - first) * c.field.bits {
			sum := asm.Sum{Dst: c.word(lost[first+i/c.field.bits], i%c.field.bits)}
			for _, t := range terms {
				if t.sums>>i&1 != 0 {
					sum.Sources = append(sum.Sources, t.place)
				}
			}
			sums = append(sums, sum)
		}
		for _, sum := range sums {
			s.xors += len(sum.Sources) - 1
		}
		s.program.Loop(c.shape.WordSize, step, sums...)
	}
	return s
}

func (c *Code) word(buffer, i int) asm.Place {
	return asm.Place{Buffer: buffer, Offset: i * c.shape.WordSize}
}

// expand turns factors into bits. Word b of a column stands for X^b, so it goes
// into the words of a result that the bits of the factor times X^b name.
func (c *Code) expand(vectors [][]byte) (terms []term) {
	for column := range c.Width() {
		for bit := range c.field.bits {
			t := term{place: c.word(column, bit)}
			for i, vector := range vectors {
				t.sums |= uint64(c.field.multiply(vector[column], 1<<bit)) << (i * c.field.bits)
			}
			terms = append(terms, t)
		}
	}
	return slices.DeleteFunc(terms, func(t term) bool { return t.sums == 0 })
}

// share replaces the pair of terms that most sums have in common by a new term,
// again and again. It returns the sums that compute the new terms, and all terms.
func (c *Code) share(terms []term) ([]asm.Sum, []term) {
	var pairs []asm.Sum
	for uses := batchSize; uses >= minUses; uses-- {
		for i := 0; i < len(terms); i++ {
			for j := 0; j < i && bits.OnesCount64(terms[i].sums) >= uses; j++ {
				if both := terms[i].sums & terms[j].sums; bits.OnesCount64(both) >= uses {
					pair := asm.Sum{Dst: c.word(c.Width(), len(pairs)), Sources: []asm.Place{terms[j].place, terms[i].place}}
					terms[i].sums &^= both
					terms[j].sums &^= both
					pairs, terms = append(pairs, pair), append(terms, term{pair.Dst, both})
				}
			}
		}
	}
	return pairs, terms
}
