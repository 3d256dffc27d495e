package twotone

import (
	"sxfs/codes"
	"sxfs/codes/internal/check"
	"sxfs/codes/internal/fused"
)

// Encode computes the parity columns from the data columns.
func (c *Code) Encode(columns [][]byte) error {
	if err := check.Columns(c, columns); err != nil {
		return err
	}
	if c.shape.Codewords == 1 {
		c.encodeCodeword(columns)
		return nil
	}
	views := make([][]byte, 0, maxWidth)
	for codeword := range c.shape.Codewords {
		c.encodeCodeword(c.appendCodeword(views, columns, codeword))
	}
	return nil
}

func (c *Code) encodeCodeword(codeword [][]byte) {
	if fused.HasTwoTone(c.shape.WordSize, c.parity) {
		fused.TwoTone(codeword[c.data:], codeword[:c.data])
	} else {
		c.encoder.program.Run(codeword)
	}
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
