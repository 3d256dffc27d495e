package twotone

import (
	"sxfs/codes"
	"sxfs/codes/internal/check"
)

// Encode computes the parity columns from the data columns.
func (c *Code) Encode(columns [][]byte) error {
	if err := check.Columns(c, columns); err != nil {
		return err
	}
	views := make([][]byte, 0, maxWidth)
	for codeword := range c.shape.Codewords {
		c.encoder.program.Run(c.appendCodeword(views, columns, codeword))
	}
	return nil
}

func (c *Code) newEncoder() *routine {
	rows := make([]equation, c.parity)
	for row := range rows {
		column := c.data + row
		rows[row] = c.isolate(row, codes.Range{Column: column, Length: c.sizes[column]})
	}
	encoder := &routine{sizes: c.sizes}
	encoder.addIndependent(rows...)
	return encoder
}
