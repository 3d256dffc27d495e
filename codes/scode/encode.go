package scode

import (
	"sxfs/codes/internal/check"
	"sxfs/codes/internal/fused"
	"sxfs/codes/internal/peel"
)

// Encode computes the parity elements from the data elements.
func (c *Code) Encode(columns [][]byte) error {
	if err := check.Columns(c, columns); err != nil {
		return err
	}
	c.encoder.Run(columns)
	return nil
}

func (c *Code) newEncoder() *fused.Grid {
	var steps []peel.Step
	for cell, groups := range c.groups {
		if c.isParity(cell) {
			steps = append(steps, peel.Step{Cell: cell, Group: groups[0]})
		}
	}
	return c.fuse(steps)
}

// fuse compiles steps that use every group, on whole elements. It turns the array
// by 45 degrees: a diagonal and an anti-diagonal share at most one element, so
// they are the rows and columns of a matrix.
func (c *Code) fuse(steps []peel.Step) *fused.Grid {
	lines := make([]fused.Line, len(steps))
	for i, sum := range c.sums(steps, window{0, c.elementSize}) {
		lines[i] = fused.Line{Sum: sum, IsColumn: steps[i].Group >= c.rows}
	}
	return fused.NewGrid(c.elementSize, lines)
}
