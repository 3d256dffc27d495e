package scode

import (
	"fmt"
	"slices"

	"sxfs/asm"
	"sxfs/codes"
	"sxfs/codes/internal/check"
	"sxfs/codes/internal/ranges"
)

// Dependents returns the parity that depends on a range within one data element.
// It is two ranges of the same length: the least for any code that survives two losses.
func (c *Code) Dependents(r codes.Range) (parity [2]codes.Range, err error) {
	if err := check.Ranges(c, []codes.Range{r}); err != nil {
		return parity, err
	}
	cell, from := c.cell(r.Column, r.Offset/c.elementSize), r.Offset%c.elementSize
	if r.Length == 0 || from+r.Length > c.elementSize || c.isParity(cell) {
		return parity, fmt.Errorf("%w: %+v is not a part of one data element", codes.ErrShape, r)
	}
	for i, group := range c.groups[cell] {
		members := c.members[group]
		parity[i] = c.rangeOf(members[slices.IndexFunc(members, c.isParity)], window{from, from + r.Length})
	}
	return parity, nil
}

// Update copies data, which must not overlap the columns, to a range within one
// data element, and brings its Dependents up to date. It touches no other bytes.
func (c *Code) Update(columns [][]byte, r codes.Range, data []byte) error {
	if err := check.Columns(c, columns); err != nil {
		return err
	}
	dependents, err := c.Dependents(r)
	if err != nil {
		return err
	}
	if err := check.Size("the new data", data, r.Length); err != nil {
		return err
	}
	old := ranges.Bytes(columns, r)
	for _, dependent := range dependents {
		parity := ranges.Bytes(columns, dependent)
		asm.XOR(parity, parity, old, data)
	}
	copy(old, data)
	return nil
}
