package twotone

import (
	"bytes"
	"slices"

	"sxfs/asm"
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
	syndromes := make([][]byte, c.parity)
	for row := range syndromes {
		syndromes[row] = make([]byte, c.sizes[c.data+row])
	}
	wrong := codes.NoColumn
	views := make([][]byte, 0, maxWidth)
	for codeword := range c.shape.Codewords {
		rows := c.failingRows(syndromes, c.appendCodeword(views, columns, codeword))
		if len(rows) == 0 {
			continue
		}
		column := c.blame(rows, syndromes)
		if column == codes.NoColumn || wrong != codes.NoColumn && wrong != column {
			return codes.NoColumn, codes.ErrUncorrectable
		}
		wrong = column
	}
	return wrong, nil
}

// Correct is Locate, and also mends the column that it names.
func (c *Code) Correct(columns [][]byte) (int, error) { return suspect.Correct(c, columns) }

// failingRows returns the rows whose parity does not match the data of a
// codeword, and computes their syndromes.
func (c *Code) failingRows(syndromes, codeword [][]byte) (rows []int) {
	c.encodeCodeword(slices.Concat(codeword[:c.data], syndromes), 0)
	for row, stored := range codeword[c.data:] {
		if !bytes.Equal(syndromes[row], stored) {
			asm.XOR(syndromes[row], syndromes[row], stored)
			rows = append(rows, row)
		}
	}
	return rows
}

// blame returns the column that explains the failing rows. At most one does.
func (c *Code) blame(rows []int, syndromes [][]byte) int {
	switch {
	case c.parity == 1:
	case len(rows) == 1:
		return c.data + rows[0]
	case len(rows) == c.parity:
		// The distance between the first signs of the error in two rows is the
		// difference of its shifts, and no two columns have the same.
		nonZero := func(b byte) bool { return b != 0 }
		distance := slices.IndexFunc(syndromes[1], nonZero) - slices.IndexFunc(syndromes[0], nonZero)
		for column := range c.data {
			if c.shifts[1][column]-c.shifts[0][column] == distance && c.explains(column, syndromes) {
				return column
			}
		}
	}
	return codes.NoColumn
}

// explains reports whether each syndrome is one error, shifted as a data column is.
func (c *Code) explains(column int, syndromes [][]byte) bool {
	unshifted := syndromes[flatRow(c.parity)]
	for row, syndrome := range syndromes {
		from := c.shifts[row][column]
		to := from + c.dataSize()
		if !suspect.IsZero(syndrome[:from]) || !bytes.Equal(syndrome[from:to], unshifted) || !suspect.IsZero(syndrome[to:]) {
			return false
		}
	}
	return true
}
