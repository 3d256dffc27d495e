package fused

import (
	"slices"

	"sxfs/asm"
)

// A matrix is the lines of a Grid, taken apart for the kernels.
type matrix struct {
	rows, columns []*margin
	cells         [][]asm.Place // by row and column
	// zigzags has every line once. Each takes in the result of the one before it.
	zigzags [][]*margin
}

// A margin is a line's own cell, and where its result goes.
type margin struct {
	own, dst asm.Place
}

// A crossing is the row and the column of a cell, each counted from one.
type crossing struct {
	row, column int
}

func newMatrix(lines []Line) matrix {
	var m matrix
	crossings := make(map[asm.Place]crossing)
	for i, line := range lines {
		cells, carried := line.Sources, -1
		if i > 0 && line.IsColumn != lines[i-1].IsColumn {
			carried = slices.Index(cells, lines[i-1].Dst)
		}
		if carried < 0 {
			m.zigzags = append(m.zigzags, nil)
		} else {
			cells = slices.Concat(cells[:carried], cells[carried+1:])
		}
		m.add(line)
		for _, cell := range cells {
			c := crossings[cell]
			if line.IsColumn {
				setOnce(&c.column, 0, len(m.columns))
			} else {
				setOnce(&c.row, 0, len(m.rows))
			}
			crossings[cell] = c
		}
	}
	for _, line := range lines {
		if _, isCell := crossings[line.Dst]; isCell {
			panic("fused: a grid's result is also a cell")
		}
	}

	for range m.rows {
		m.cells = append(m.cells, slices.Repeat([]asm.Place{empty}, len(m.columns)))
	}
	for cell, c := range crossings {
		setOnce(m.at(c), empty, cell)
	}
	return m
}

// add makes a line the next row or column, and the end of the last zigzag.
func (m *matrix) add(line Line) {
	added, last := &margin{own: empty, dst: line.Dst}, len(m.zigzags)-1
	if line.IsColumn {
		m.columns = append(m.columns, added)
	} else {
		m.rows = append(m.rows, added)
	}
	m.zigzags[last] = append(m.zigzags[last], added)
}

// at returns where the matrix keeps a cell.
func (m *matrix) at(c crossing) *asm.Place {
	switch {
	case c.column == 0:
		return &m.rows[c.row-1].own
	case c.row == 0:
		return &m.columns[c.column-1].own
	default:
		return &m.cells[c.row-1][c.column-1]
	}
}

func setOnce[T comparable](variable *T, unset, value T) {
	if *variable != unset {
		panic("fused: the lines do not form a grid")
	}
	*variable = value
}

// decodes reports whether any line has more than the cells of the matrix to add up.
func (m *matrix) decodes() bool {
	return slices.ContainsFunc(m.zigzags, func(zigzag []*margin) bool { return len(zigzag) > 1 || zigzag[0].own != empty })
}

// neighbours returns the results before and after a line's in its zigzag.
func (m *matrix) neighbours(line *margin) (before, after asm.Place) {
	before, after = empty, empty
	for _, zigzag := range m.zigzags {
		for i := 1; i < len(zigzag); i++ {
			switch line {
			case zigzag[i]:
				before = zigzag[i-1].dst
			case zigzag[i-1]:
				after = zigzag[i].dst
			}
		}
	}
	return before, after
}
