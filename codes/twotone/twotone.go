// Package twotone implements systematic two-tone shift-XOR codes, which have any
// number of data and parity columns and need only XOR.
//
// A parity row is the XOR of all data columns, each first shifted by a number
// of words. The shifts form a reflected Vandermonde matrix: they fall from
// column to column in the first rows, are zero in row ceil(m/2)-1, and rise in
// the rest. A parity column is longer than a data column by its largest shift.
//
// Several lost data columns can only be solved starting from an end. To keep
// that affordable, a column holds several short codewords that are independent.
package twotone

import (
	"fmt"
	"math"

	lru "github.com/hashicorp/golang-lru/v2"

	"sxfs/codes"
	"sxfs/codes/internal/shift"
)

const (
	maxWidth = 128
	// cachedSolvers is how many patterns of lost columns a Code remembers.
	cachedSolvers = 64
)

// A Shape says how a column is divided.
type Shape struct {
	// WordSize is the unit of shifting, in bytes. Multiples of 64 are fastest.
	WordSize int
	// Words is the length of a data column within one codeword.
	Words int
	// Codewords is how many codewords a column holds, back to back.
	Codewords int
}

// A Code is a two-tone code of one shape. Its data columns come first, then one
// column for each parity row.
type Code struct {
	data, parity int
	shape        Shape
	shifts       [][]int // in bytes, by parity row and data column
	sizes        []int   // of one codeword in bytes, by column
	encoder      *shift.Routine
	solvers      *lru.Cache[columnSet, *shift.Routine]
}

var _ codes.Code = (*Code)(nil)

// MaxShift returns how many words the longest parity column of a codeword has
// more than a data column.
func MaxShift(data, parity int) int { return parity / 2 * (data - 1) }

// flatRow returns the parity row that shifts nothing.
func flatRow(parity int) int { return (parity - 1) / 2 }

// New returns the code with the given numbers of data and parity columns: at
// least one of each, and at most 128 in all. No column may reach 1 GiB.
func New(data, parity int, shape Shape) (*Code, error) {
	if err := validate(data, parity, shape); err != nil {
		return nil, err
	}
	solvers, err := lru.New[columnSet, *shift.Routine](cachedSolvers)
	if err != nil {
		return nil, err
	}
	c := &Code{data: data, parity: parity, shape: shape, solvers: solvers}
	for range data {
		c.sizes = append(c.sizes, c.dataSize())
	}
	for row := range parity {
		shifts := shift.Slope(data, (row-flatRow(parity))*shape.WordSize)
		c.shifts = append(c.shifts, shifts)
		c.sizes = append(c.sizes, c.dataSize()+max(shifts[0], shifts[data-1]))
	}
	c.encoder = c.newEncoder()
	return c, nil
}

func validate(data, parity int, shape Shape) error {
	if data < 1 || parity < 1 || data > maxWidth-parity {
		return fmt.Errorf("%w: %d data and %d parity columns, want at least one of each and at most %d in all",
			codes.ErrShape, data, parity, maxWidth)
	}
	if min(shape.WordSize, shape.Words, shape.Codewords) < 1 {
		return fmt.Errorf("%w: %+v, want every size positive", codes.ErrShape, shape)
	}
	if shape.Words > math.MaxInt32/2/shape.Codewords/shape.WordSize-MaxShift(data, parity) {
		return fmt.Errorf("%w: %+v makes columns of 1 GiB or more", codes.ErrShape, shape)
	}
	return nil
}

// Width returns the number of columns.
func (c *Code) Width() int { return c.data + c.parity }

// Parity returns the number of parity columns, which is how many may be lost.
func (c *Code) Parity() int { return c.parity }

// ColumnSize returns the length of a column in bytes.
func (c *Code) ColumnSize(column int) int { return c.shape.Codewords * c.sizes[column] }

// Data lists where the data lies: all of each data column in turn.
func (c *Code) Data() []codes.Range {
	data := make([]codes.Range, c.data)
	for column := range data {
		data[column] = codes.Range{Column: column, Length: c.ColumnSize(column)}
	}
	return data
}

// dataSize returns the bytes that a data column has in one codeword.
func (c *Code) dataSize() int { return c.shape.Words * c.shape.WordSize }
