package asm

import "slices"

// The limits of a grid. The kernels' stack frames are sized for them.
const (
	maxGridColumns = 18
	maxGridBuffers = 31
	gridSlotSize   = 768 // of scratch space, for the widest tile
)

// A Grid computes the XOR of every row and of every column of a matrix whose
// cells are runs of bytes. It loads each cell once where a Program would load
// it twice. Run is safe for concurrent use.
//
// The kernels work on a tile of every cell at a time. They pass along two rows
// at once, whose sums stay in registers. Column sums wait in a scratch space
// small enough for the first-level cache, until the last pass stores them.
type Grid struct {
	length int
	// plain does the same, one sum at a time.
	plain Program
	// code is what the kernels interpret. Buffer 0 is the scratch space, whose
	// first slot stays zero, and buffer i+1 is the caller's buffer i.
	//
	//	pass:   number of visits  destination of each row  visit...
	//	visit:  cell of each row  the column's sum so far  where to put it
	code []int32
}

// NewGrid returns the grid that puts its sums, of length bytes, at the given
// places. The function cell says where a cell is, or that it is empty. Sums may
// not overlap cells or each other.
//
// NewGrid panics unless there is an even number of rows, 1 to 18 columns and at
// most 31 buffers. Lengths that are multiples of 64 are fastest.
func NewGrid(length int, rows, columns []Place, cell func(row, column int) (Place, bool)) *Grid {
	sums := make([]Sum, len(rows)+len(columns))
	for i, dst := range rows {
		sums[i].Dst = dst
	}
	for j, dst := range columns {
		column := &sums[len(rows)+j]
		column.Dst = dst
		for i := range rows {
			if at, ok := cell(i, j); ok {
				sums[i].Sources, column.Sources = append(sums[i].Sources, at), append(column.Sources, at)
			}
		}
	}
	g := &Grid{length: length}
	g.plain.Loop(length, 2048, sums...)
	if len(rows) == 0 || len(rows)%2 != 0 || len(columns) == 0 || len(columns) > maxGridColumns || len(g.plain.reach) > maxGridBuffers {
		panic("asm: no grid kernel for this shape")
	}
	g.compile(rows, columns, cell)
	return g
}

// compile pairs the rows from the outside in. In a shortened S-code such rows
// have their empty cells in the same columns, which a pass then skips.
func (g *Grid) compile(rows, columns []Place, cell func(row, column int) (Place, bool)) {
	const scratch = -1
	zeros := Place{Buffer: scratch}
	emit := func(places ...Place) {
		for _, at := range places {
			g.code = append(g.code, int32(at.Buffer-scratch), int32(at.Offset))
		}
	}
	cellOrZeros := func(row, column int) Place {
		if at, ok := cell(row, column); ok {
			return at
		}
		return zeros
	}
	sums := slices.Repeat([]Place{zeros}, len(columns))
	for upper, lower := 0, len(rows)-1; upper < lower; upper, lower = upper+1, lower-1 {
		visits := len(g.code)
		g.code = append(g.code, 0)
		emit(rows[upper], rows[lower])
		for j, dst := range columns {
			a, b := cellOrZeros(upper, j), cellOrZeros(lower, j)
			if lastPass := upper+1 == lower; !lastPass {
				if a == zeros && b == zeros {
					continue
				}
				dst = Place{Buffer: scratch, Offset: (1 + j) * gridSlotSize}
			}
			emit(a, b, sums[j], dst)
			sums[j] = dst
			g.code[visits]++
		}
	}
}

// Run computes the sums. It panics, with nothing written, if a buffer is
// missing or too short.
func (g *Grid) Run(buffers [][]byte) {
	g.plain.checkBounds(buffers)
	best.grid(g, buffers[:len(g.plain.reach)])
}
