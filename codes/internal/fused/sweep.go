package fused

import (
	"math/rand/v2"
	"slices"

	"sxfs/asm"
)

// sweepTile is how much of each cell a sweep takes at a time.
const sweepTile = 14 * wordSize

// prefetchVisits is how far ahead a sweep prefetches. There are too many cells
// for the processor to follow by itself, and a whole tile ahead they would evict
// each other from the first-level cache.
const prefetchVisits = 2

// A sweep is a Grid compiled for the kernel that takes long tiles.
//
// It passes along two rows at once, whose sums stay in registers. Column sums wait
// in a scratch space small enough for the first-level cache, until the last pass
// stores them. To decode, all sums wait there until the zigzags are followed.
//
// The scratch space is buffer 0 of the code. It has a slot for each line, after
// one that stays zero and stands in for every empty place.
type sweep struct {
	//	pass:   number of visits  where to put the sum of each row  visit...
	//	visit:  cell of each row  the column's sum so far  where to put it  two cells to prefetch
	passes []int32
	//	zigzag: number of lines  line...
	//	line:   its sum  its own cell  its result
	zigzags []int32
	// large tells whether the results are worth streaming, and are whole words.
	large bool
}

// A pass adds up two rows, in a visit to each column.
type pass struct {
	upper, lower *margin
	visits       int
}

// A visit adds two cells to their column's sum, which it moves from in to out.
type visit struct {
	upper, lower, in, out asm.Place
}

// newSweep returns nil where a Program is as fast: to decode a small matrix,
// whose rows are half empty, or more than the caches hold.
func newSweep(m matrix, length int) *sweep {
	lines := slices.Concat(m.columns, m.rows)
	large := length >= streamSize/len(lines)
	if length < sweepTile || m.decodes() && (large || len(m.rows) <= fewLines) {
		return nil
	}
	s := &sweep{large: large && length%wordSize == 0}
	for _, line := range lines {
		s.large = s.large && line.dst.Offset%wordSize == 0
	}
	sumOf := func(line *margin) asm.Place { return line.dst }
	if m.decodes() {
		sumOf = func(line *margin) asm.Place { return slot(slices.Index(lines, line)) }
		for _, zigzag := range m.zigzags {
			s.zigzags = append(s.zigzags, int32(len(zigzag)))
			for _, line := range zigzag {
				s.zigzags = appendPlaces(s.zigzags, sumOf(line), line.own, line.dst)
			}
		}
	}

	passes, visits := m.schedule(sumOf)
	i := 0
	for _, p := range passes {
		s.passes = appendPlaces(append(s.passes, int32(p.visits)), sumOf(p.upper), sumOf(p.lower))
		for end := i + p.visits; i < end; i++ {
			v, ahead := visits[i], visits[(i+prefetchVisits)%len(visits)]
			if i+prefetchVisits >= len(visits) { // It belongs to the next tile.
				ahead.upper.Offset += sweepTile
				ahead.lower.Offset += sweepTile
			}
			s.passes = appendPlaces(s.passes, v.upper, v.lower, v.in, v.out, ahead.upper, ahead.lower)
		}
	}
	return s
}

// slot returns where the sum of a line waits. The columns come first.
func slot(line int) asm.Place { return asm.Place{Buffer: empty.Buffer, Offset: (1 + line) * sweepTile} }

func appendPlaces(code []int32, places ...asm.Place) []int32 {
	for _, at := range places {
		code = append(code, int32(at.Buffer-empty.Buffer), int32(at.Offset))
	}
	return code
}

// schedule visits the columns in an irregular order, since even strides would
// have the processor prefetch past the end of every pass.
func (m *matrix) schedule(sumOf func(*margin) asm.Place) (passes []pass, visits []visit) {
	sums := slices.Repeat([]asm.Place{empty}, len(m.columns))
	order, pairs := rand.New(rand.NewPCG(0, 0)), m.pairRows()
	for i, pair := range pairs {
		before := len(visits)
		for _, j := range order.Perm(len(m.columns)) {
			v := visit{m.cells[pair[0]][j], m.cells[pair[1]][j], sums[j], sumOf(m.columns[j])}
			if i < len(pairs)-1 {
				if v.upper == empty && v.lower == empty {
					continue
				}
				v.out = slot(j)
			}
			visits, sums[j] = append(visits, v), v.out
		}
		passes = append(passes, pass{m.rows[pair[0]], m.rows[pair[1]], len(visits) - before})
	}
	return passes, visits
}

// pairRows gives each row the partner with which it has the most empty columns
// in common, for a pass skips those.
func (m *matrix) pairRows() (pairs [][2]int) {
	var rows []int
	for row := range m.rows {
		rows = append(rows, row)
	}
	for len(rows) > 0 {
		row := rows[0]
		skipped := func(other int) (count int) {
			for j, cell := range m.cells[row] {
				if cell == empty && m.cells[other][j] == empty {
					count++
				}
			}
			return count
		}
		partner := slices.MaxFunc(rows[1:], func(a, b int) int { return skipped(a) - skipped(b) })
		pairs = append(pairs, [2]int{row, partner})
		rows = slices.DeleteFunc(rows[1:], func(other int) bool { return other == partner })
	}
	return pairs
}
