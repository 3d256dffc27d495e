package fused

import "sxfs/asm"

// The unrolled kernels take up to so many rows, and as many columns.
const (
	fewLines  = 6
	manyLines = 12
)

// unrolledTile is the widest tile of the unrolled kernels.
const unrolledTile = 4 * wordSize

// An unrolled is a Grid compiled for the kernels that take short tiles, and so
// have registers for the sums of all columns.
//
// They follow one row at a time, and store its sum. Then they finish each column:
// it takes in the row before it in its zigzag, and is added to the row after it.
type unrolled struct {
	lines int // fewLines or manyLines
	// table is padded with empty places to that many rows and columns:
	//
	//	table:       own cell of each column  row...  neighbours...  result of each column
	//	row:         result  own cell  cell of each column
	//	neighbours:  results of the rows before and after a column
	table table
	// decode tells whether to look for the columns' own cells and neighbours.
	decode bool
}

// newUnrolled returns nil where short tiles stall: on cells that all fall into the
// same few sets of the cache, or that are many and overflow the second-level cache.
func newUnrolled(m matrix, length int) *unrolled {
	u := &unrolled{decode: m.decodes()}
	switch lines := max(len(m.rows), len(m.columns)); {
	case length < unrolledTile || length%1024 == 0:
		return nil
	case lines <= fewLines:
		u.lines = fewLines
	case lines <= manyLines && length <= 4096:
		u.lines = manyLines
	default:
		return nil
	}
	var own, neighbours, results []asm.Place
	for _, column := range m.columns {
		before, after := m.neighbours(column)
		own, neighbours, results = append(own, column.own), append(neighbours, before, after), append(results, column.dst)
	}
	u.table.add(u.lines, own...)
	for i, row := range m.rows {
		u.table.add(2, row.dst, row.own)
		u.table.add(u.lines, m.cells[i]...)
	}
	u.table.add((u.lines - len(m.rows)) * (2 + u.lines))
	u.table.add(2*u.lines, neighbours...)
	u.table.add(u.lines, results...)
	return u
}
