package cauchy

import (
	"bytes"
	"slices"

	"sxfs/codes"
	"sxfs/codes/internal/check"
	"sxfs/codes/internal/suspect"
)

// Locate names the one wrong column, or returns codes.NoColumn if the parity
// matches the data. Two wrong columns give codes.ErrUncorrectable, though with
// two parity rows they can look like one. A single parity row cannot tell where
// an error is, so with it every error gives codes.ErrUncorrectable.
func (c *Code) Locate(columns [][]byte) (int, error) {
	if err := check.Columns(c, columns); err != nil {
		return codes.NoColumn, err
	}
	wrong, spare, parity := codes.NoColumn, c.newCodeword(), c.newCodeword()[c.data:]
	consistent := func(codeword [][]byte) bool {
		c.run(c.encoder, slices.Concat(codeword[:c.data], parity), 0, c.codewordSize())
		return slices.EqualFunc(codeword[c.data:], parity, bytes.Equal)
	}
	for i := range c.shape.Codewords {
		codeword := c.codeword(columns, i)
		if consistent(codeword) {
			continue
		}
		// Computing the wrong column from the others restores all parities, and
		// no other column does.
		explains := func(column int) bool { return consistent(c.solveAside(codeword, spare, []int{column})) }
		switch {
		case c.parity == 1:
			return codes.NoColumn, codes.ErrUncorrectable
		case wrong == codes.NoColumn:
			for wrong = 0; !explains(wrong); wrong++ {
				if wrong == c.Width()-1 {
					return codes.NoColumn, codes.ErrUncorrectable
				}
			}
		case !explains(wrong):
			return codes.NoColumn, codes.ErrUncorrectable
		}
	}
	return wrong, nil
}

// Correct is Locate, and also mends the column that it names.
func (c *Code) Correct(columns [][]byte) (int, error) { return suspect.Correct(c, columns) }
