package fused

import "sxfs/asm"

// The limits of a grid. The kernels' stack frames are sized for them.
const (
	maxGridLines   = 18 // rows, and also columns
	maxGridBuffers = 31
)

// plainGridStep is how much of each cell a grid without a kernel takes at a time.
const plainGridStep = 4096

// A Line is a row or a column of a Grid, and the sum of its cells.
type Line struct {
	asm.Sum
	IsColumn bool
}

// A Grid computes the XOR of every row and of every column of a matrix whose
// cells are runs of bytes. It loads each cell once where an asm.Program would load
// it twice. Run is safe for concurrent use.
//
// To decode, a row may also take in the result of a column just before it, or a
// column that of a row. Such lines form a zigzag. The kernels first add up a tile
// of every line, and then follow the zigzags while the sums are still in cache.
type Grid struct {
	length int
	reach  reach
	// A run takes the first of these that is not nil and has a kernel here.
	unrolled *unrolled
	sweep    *sweep
	plain    asm.Program
}

// NewGrid returns the grid that computes length bytes of each line in turn.
//
// A cell lies on one row and one column, and no other cell lies on both. Besides
// such cells, a line may have one of its own and the result of the line before.
// Results may not overlap cells or each other.
//
// NewGrid panics unless the lines form such a grid, with an even number of rows
// from 2 to 18, 1 to 18 columns, and at most 31 buffers.
func NewGrid(length int, lines []Line) *Grid {
	g := &Grid{length: length}
	sums := make([]asm.Sum, len(lines))
	for i, line := range lines {
		sums[i] = line.Sum
	}
	g.plain.Loop(length, plainGridStep, sums...)
	g.reach.admit(length, sums)
	m := newMatrix(lines)
	if len(m.rows) == 0 || len(m.rows)%2 != 0 || len(m.columns) == 0 ||
		max(len(m.rows), len(m.columns)) > maxGridLines || len(g.reach) > maxGridBuffers {
		panic("fused: no grid kernel for this shape")
	}
	g.sweep, g.unrolled = newSweep(m, length), newUnrolled(m, length)
	return g
}

// Run computes the sums. It panics, with nothing written, if a buffer is
// missing or too short.
func (g *Grid) Run(buffers [][]byte) {
	g.reach.check(buffers)
	best.grid(g, buffers[:len(g.reach)])
}
