package scode

import "sxfs/codes/internal/check"

// Encode computes the parity elements from the data elements.
func (c *Code) Encode(columns [][]byte) error {
	if err := check.Columns(c, columns); err != nil {
		return err
	}
	c.solve(columns, c.parities, window{0, c.elementSize})
	return nil
}
