package scode

import (
	"sxfs/codes"
	"sxfs/codes/internal/check"
	"sxfs/codes/internal/ranges"
)

// Mend recomputes erased ranges and returns the parts that it could not, sorted
// and merged. Nothing is left at an offset within the elements where at most
// two columns have erasures, and often nothing where more do.
func (c *Code) Mend(columns [][]byte, erased []codes.Range) (left []codes.Range, err error) {
	if err := check.Erasures(c, columns, erased); err != nil {
		return nil, err
	}
	for w, cells := range c.windows(ranges.Merge(erased)) {
		steps, unsolved := c.peel(cells)
		c.solve(columns, steps, w)
		for _, cell := range unsolved {
			left = append(left, c.rangeOf(cell, w))
		}
	}
	return ranges.Merge(left), nil
}
