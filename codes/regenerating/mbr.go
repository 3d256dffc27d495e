package regenerating

import (
	"slices"

	"sxfs/codes"
	"sxfs/codes/internal/shift"
)

// NewMBR returns a minimum-bandwidth code: a repair moves no more bytes than the
// lost column had. Of its width columns, at most 24, any needed give back the
// message and any helpers repair another, for needed <= helpers < width.
//
// With k needed and d helpers, the message has k(k+1)/2 + k(d-k) sequences and a
// column has d.
func NewMBR(width, needed, helpers int, shape Shape) (*Code, error) {
	c, err := newCode(width, needed, helpers, shape)
	if err != nil {
		return nil, err
	}
	// The matrix is symmetric, and zero where row and column are both past needed.
	c.newMatrix(helpers)
	c.placeTriangle(0, needed)
	for row := range needed {
		for column := needed; column < helpers; column++ {
			c.place(0, row, column)
		}
	}
	c.compileEncoder()
	return c, nil
}

// newMBRDecoder solves the matrix from its last column to its first. What lies
// below the diagonal is known by then, from symmetry.
func (c *Code) newMBRDecoder(from []int) *shift.Decoder {
	unknown := func(column int) []int { return from[:min(column+1, c.needed)] }
	windows := make([]codes.Range, c.sequences)
	for i, entries := range c.matrix {
		for row, column := range unknown(i) {
			windows[entries[row]] = c.window(c.stored(column, column)[i], column, row, c.length)
		}
	}
	d := new(shift.Decoder)
	for _, window := range windows {
		d.Fetch(window)
	}
	for i := range slices.Backward(c.matrix) {
		entries := c.entries(shift.Message(c.MessageSize()), i)
		c.solve(&d.Routine, entries, unknown(i), func(row int) codes.Range { return entries[row] })
	}
	return d
}
