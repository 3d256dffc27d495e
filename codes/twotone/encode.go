package twotone

import (
	"sxfs/codes/internal/check"
	"sxfs/codes/internal/fused"
	"sxfs/codes/internal/shift"
)

// Encode computes the parity columns from the data columns.
func (c *Code) Encode(columns [][]byte) error {
	if err := check.Columns(c, columns); err != nil {
		return err
	}
	output := c.parity * c.ColumnSize(0)
	if c.shape.Codewords == 1 {
		c.encodeCodeword(columns, output)
		return nil
	}
	views := make([][]byte, 0, maxWidth)
	for codeword := range c.shape.Codewords {
		c.encodeCodeword(c.appendCodeword(views, columns, codeword), output)
	}
	return nil
}

// encodeCodeword takes how many bytes are written before any is used again.
func (c *Code) encodeCodeword(codeword [][]byte, output int) {
	if fused.HasTwoTone(c.shape.WordSize, c.parity) {
		fused.TwoTone(codeword[c.data:], codeword[:c.data], output)
	} else {
		c.encoder.Run(codeword)
	}
}

func (c *Code) newEncoder() *shift.Routine {
	rows := make([]shift.Equation, c.parity)
	for row := range rows {
		rows[row] = c.isolate(row, c.sequence(c.data+row))
	}
	encoder := new(shift.Routine)
	encoder.Add(rows...)
	return encoder
}
