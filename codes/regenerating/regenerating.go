// Package regenerating implements shift-XOR product-matrix regenerating codes.
// They repair a lost column with little traffic between the machines that hold
// the columns: each of d helpers sends a small share, computed from its own.
//
// The message is sequences of equal length, arranged in a matrix of d rows with
// symmetric blocks. Column i of the code holds one sequence for each column of
// that matrix: the XOR of its entries, with the one in row j shifted by i*j words.
//
// A helper reads nearly all of its column to compute its share, so these codes
// save network traffic and not disk reads.
package regenerating

import (
	"fmt"

	"sxfs/codes"
	"sxfs/codes/internal/check"
	"sxfs/codes/internal/shift"
)

const (
	maxWidth = 24
	maxSize  = 1 << 30
)

// A Shape is the size of each sequence of the message.
type Shape struct {
	// WordSize is the unit of shifting, in bytes. Multiples of 64 are fastest.
	WordSize int
	// Words is the length of a sequence.
	Words int
}

// A Code is an MBR or MSR code of one shape.
type Code struct {
	width, needed, helpers int
	wordSize, length       int
	minimumStorage         bool
	// matrix says which sequence of the message each entry is, by column and row.
	matrix    [][]int
	sequences int
	encoder   shift.Routine
}

// zero is an entry of the matrix that is no sequence of the message.
const zero = -1

var _ codes.Dispersal = (*Code)(nil)

func newCode(width, needed, helpers int, shape Shape) (*Code, error) {
	if needed < 1 || helpers < needed || width <= helpers || width > maxWidth {
		return nil, fmt.Errorf("%w: width %d, %d needed and %d helpers, want 1 <= needed <= helpers < width <= %d",
			codes.ErrShape, width, needed, helpers, maxWidth)
	}
	if min(shape.WordSize, shape.Words) < 1 || shape.Words >= maxSize/(width*helpers)/shape.WordSize-width*helpers {
		return nil, fmt.Errorf("%w: %+v, want positive sizes and under 1 GiB in all", codes.ErrShape, shape)
	}
	return &Code{
		width: width, needed: needed, helpers: helpers,
		wordSize: shape.WordSize, length: shape.Words * shape.WordSize,
	}, nil
}

// newMatrix starts a matrix of zeros with so many columns.
func (c *Code) newMatrix(columns int) {
	c.matrix = make([][]int, columns)
	for i := range c.matrix {
		for range c.helpers {
			c.matrix[i] = append(c.matrix[i], zero)
		}
	}
}

// place puts the next sequence of the message in the symmetric block that starts
// at row top, on both sides of its diagonal.
func (c *Code) place(top, row, column int) {
	c.matrix[column][top+row], c.matrix[row][top+column] = c.sequences, c.sequences
	c.sequences++
}

// placeTriangle fills a symmetric block, by the rows of its upper triangle.
func (c *Code) placeTriangle(top, size int) {
	for row := range size {
		for column := row; column < size; column++ {
			c.place(top, row, column)
		}
	}
}

// entries returns where a column of the matrix lies in a message.
func (c *Code) entries(message codes.Range, column int) []codes.Range {
	entries := make([]codes.Range, c.helpers)
	for row, sequence := range c.matrix[column] {
		if sequence != zero {
			entries[row] = shift.Part(message, sequence*c.length, c.length)
		}
	}
	return entries
}

// shifts returns what a column of the code shifts the first sequences by.
func (c *Code) shifts(column, sequences int) []int { return shift.Slope(sequences, column*c.wordSize) }

// stored returns the sequences of a column, as they lie in a buffer of their own.
func (c *Code) stored(buffer, column int) []codes.Range {
	return shift.Split(codes.Range{Column: buffer, Length: c.ColumnSize(column)}, len(c.matrix))
}

func (c *Code) compileEncoder() {
	message := codes.Range{Column: c.width, Length: c.MessageSize()}
	for i := range c.matrix {
		equations := make([]shift.Equation, c.width)
		for column := range equations {
			equations[column] = shift.Equation{
				Dst:     shift.Term{Range: c.stored(column, column)[i]},
				Sources: shift.Terms(c.entries(message, i), c.shifts(column, c.helpers)),
			}
		}
		c.encoder.Add(equations...)
	}
}

// Width returns the number of columns.
func (c *Code) Width() int { return c.width }

// Parity returns the number of columns that may be lost.
func (c *Code) Parity() int { return c.width - c.needed }

// Helpers returns the number of columns that a repair takes.
func (c *Code) Helpers() int { return c.helpers }

// ColumnSize returns the length of a column in bytes. Later ones are longer.
func (c *Code) ColumnSize(column int) int {
	return len(c.matrix) * (c.length + column*(c.helpers-1)*c.wordSize)
}

// MessageSize returns the length of the message in bytes.
func (c *Code) MessageSize() int { return c.sequences * c.length }

// Encode computes all columns from the message.
func (c *Code) Encode(columns [][]byte, message []byte) error {
	if err := check.Message(c, columns, message); err != nil {
		return err
	}
	buffers := append(make([][]byte, 0, maxWidth+1), columns...)
	c.encoder.Run(append(buffers, message))
	return nil
}
