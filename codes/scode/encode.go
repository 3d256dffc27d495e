package scode

import (
	"sxfs/asm"
	"sxfs/codes/internal/check"
	"sxfs/codes/internal/fused"
)

// Encode computes the parity elements from the data elements.
func (c *Code) Encode(columns [][]byte) error {
	if err := check.Columns(c, columns); err != nil {
		return err
	}
	if fused.HasSCode(c.width, c.elementSize) {
		fused.SCode(columns, c.elementSize)
	} else {
		c.encoder.Run(columns)
	}
	return nil
}

// newEncoder turns the array by 45 degrees. A diagonal and an anti-diagonal
// share at most one element, so they are the rows and columns of a matrix.
func (c *Code) newEncoder() *fused.Grid {
	parities := make([]asm.Place, len(c.members))
	crossings := make(map[[2]int]asm.Place)
	for cell, groups := range c.groups {
		place := c.placeOf(cell, window{0, c.elementSize})
		if c.isParity(cell) {
			parities[groups[0]] = place
		} else {
			crossings[[2]int{groups[0], groups[1] - c.rows}] = place
		}
	}
	return fused.NewGrid(c.elementSize, parities[:c.rows], parities[c.rows:], func(row, column int) (asm.Place, bool) {
		place, ok := crossings[[2]int{row, column}]
		return place, ok
	})
}
