package fused

import (
	"slices"

	"sxfs/asm"
)

// The limits of a grid. The kernels' stack frames are sized for them.
const (
	maxGridColumns = 18
	maxGridBuffers = 31
	gridSlotSize   = 896 // of scratch space, for the widest tile
)

// plainGridStep is how much of each cell a grid without a kernel takes at a time.
const plainGridStep = 2048

// prefetchVisits is how far ahead the kernels prefetch. There are too many cells
// for the processor to follow by itself, and a whole tile ahead they would evict
// each other from the first-level cache.
const prefetchVisits = 2

// streamSize is the least output that bypasses the cache. Less is likely to be
// there still when the caller reads it.
const streamSize = 4 << 20

// scratch is the buffer before the caller's first. Its first slot stays zero.
const scratch = -1

var zeros = asm.Place{Buffer: scratch}

// A Grid computes the XOR of every row and of every column of a matrix whose
// cells are runs of bytes. It loads each cell once where an asm.Program would load
// it twice. Run is safe for concurrent use.
//
// The kernels work on a tile of every cell at a time. They pass along two rows
// at once, whose sums stay in registers. Column sums wait in a scratch space
// small enough for the first-level cache, until the last pass stores them.
type Grid struct {
	length int
	// plain does the same, one sum at a time.
	plain asm.Program
	// large tells whether the sums are worth streaming, and lie at whole words.
	large bool
	reach reach
	// code is what the kernels interpret. It gives the scratch space number 0.
	//
	//	pass:   number of visits  destination of each row  visit...
	//	visit:  cell of each row  the column's sum so far  where to put it  two cells to prefetch
	code []int32
}

// NewGrid returns the grid that puts its sums, of length bytes, at the given
// places. The function cell says where a cell is, or that it is empty. Sums may
// not overlap cells or each other.
//
// NewGrid panics unless there is an even number of rows, 1 to 18 columns and at
// most 31 buffers. Lengths that are multiples of 64 are fastest.
func NewGrid(length int, rows, columns []asm.Place, cell func(row, column int) (asm.Place, bool)) *Grid {
	rowSums, columnSums := emptySums(rows), emptySums(columns)
	cells := make([][]asm.Place, len(rows))
	for i := range rows {
		cells[i] = slices.Repeat([]asm.Place{zeros}, len(columns))
		for j := range columns {
			if at, ok := cell(i, j); ok {
				cells[i][j] = at
				rowSums[i].Sources = append(rowSums[i].Sources, at)
				columnSums[j].Sources = append(columnSums[j].Sources, at)
			}
		}
	}
	g := &Grid{length: length}
	sums := append(rowSums, columnSums...)
	g.plain.Loop(length, plainGridStep, sums...)
	g.large = length >= streamSize/max(1, len(sums))
	for _, sum := range sums {
		g.large = g.large && sum.Dst.Offset%wordSize == 0
		g.reach.admit(sum.Dst, length)
		for _, source := range sum.Sources {
			g.reach.admit(source, length)
		}
	}
	if len(rows) == 0 || len(rows)%2 != 0 || len(columns) == 0 ||
		len(columns) > maxGridColumns || len(g.reach) > maxGridBuffers {
		panic("fused: no grid kernel for this shape")
	}
	g.compile(schedule(rows, columns, cells))
	return g
}

func emptySums(destinations []asm.Place) []asm.Sum {
	sums := make([]asm.Sum, len(destinations))
	for i, dst := range destinations {
		sums[i].Dst = dst
	}
	return sums
}

// A pass adds up two rows, in a visit to each column.
type pass struct {
	upper, lower asm.Place
	visits       int
}

// A visit adds two cells to their column's sum, which it moves from in to out.
type visit struct {
	upper, lower, in, out asm.Place
}

// schedule pairs the rows from the outside in. In a shortened S-code such rows
// have their empty cells in the same columns, which a pass then skips.
func schedule(rows, columns []asm.Place, cells [][]asm.Place) (passes []pass, visits []visit) {
	sums := slices.Repeat([]asm.Place{zeros}, len(columns))
	for upper, lower := 0, len(rows)-1; upper < lower; upper, lower = upper+1, lower-1 {
		before := len(visits)
		for j, dst := range columns {
			v := visit{cells[upper][j], cells[lower][j], sums[j], dst}
			if lastPass := upper+1 == lower; !lastPass {
				if v.upper == zeros && v.lower == zeros {
					continue
				}
				v.out = asm.Place{Buffer: scratch, Offset: (1 + j) * gridSlotSize}
			}
			visits, sums[j] = append(visits, v), v.out
		}
		passes = append(passes, pass{rows[upper], rows[lower], len(visits) - before})
	}
	return passes, visits
}

func (g *Grid) compile(passes []pass, visits []visit) {
	i := 0
	for _, p := range passes {
		g.code = append(g.code, int32(p.visits))
		g.emit(p.upper, p.lower)
		for end := i + p.visits; i < end; i++ {
			v, ahead := visits[i], visits[(i+prefetchVisits)%len(visits)]
			if i+prefetchVisits >= len(visits) { // It belongs to the next tile.
				ahead.upper.Offset += gridSlotSize
				ahead.lower.Offset += gridSlotSize
			}
			g.emit(v.upper, v.lower, v.in, v.out, ahead.upper, ahead.lower)
		}
	}
}

func (g *Grid) emit(places ...asm.Place) {
	for _, at := range places {
		g.code = append(g.code, int32(at.Buffer-scratch), int32(at.Offset))
	}
}

// Run computes the sums. It panics, with nothing written, if a buffer is
// missing or too short.
func (g *Grid) Run(buffers [][]byte) {
	g.reach.check(buffers)
	best.grid(g, buffers[:len(g.reach)])
}
