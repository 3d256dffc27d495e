// Package shiftxor implements shift-XOR codes, systematic or not, with two-tone,
// RID and increasing-difference matrices.
//
// The message is k sequences of L words. A coded column is their XOR, each first
// shifted by some words, and so is a little longer than L. Decoding fetches
// exactly L words from each of k columns and turns them into the message in place.
//
// Package twotone has the systematic two-tone code with the same bytes, and adds
// partial reads, repair and error location.
package shiftxor

import (
	"fmt"
	"slices"

	"sxfs/codes"
	"sxfs/codes/internal/check"
	"sxfs/codes/internal/shift"
)

const (
	maxWidth = 64
	maxSize  = 1 << 30
)

// A Matrix says how far each coded column shifts each sequence. The shifts in a
// column change by a constant slope, which is one more than in the column before.
type Matrix int

const (
	// TwoTone has slope 0 in the middle coded column. It stores least.
	TwoTone Matrix = iota
	// RID, for refined increasing difference, starts from slope 0.
	RID
	// IncreasingDifference starts from slope 1.
	IncreasingDifference
)

// A Shape selects a code.
type Shape struct {
	Matrix Matrix
	// Systematic makes the first columns the message itself.
	Systematic bool
	// WordSize is the unit of shifting, in bytes. Multiples of 64 are fastest.
	WordSize int
	// Words is the length of each sequence of the message.
	Words int
}

// A Code is a shift-XOR code of one shape.
type Code struct {
	data, parity     int
	wordSize, length int
	shifts           [][]int // in bytes, by column and sequence; nil for a plain column
	encoder          shift.Routine
}

var _ codes.Dispersal = (*Code)(nil)

// New returns the code that spreads data sequences over data+parity columns, at
// most 64, of which any parity may be lost. Together they must be under 1 GiB.
func New(data, parity int, shape Shape) (*Code, error) {
	if err := validate(data, parity, shape); err != nil {
		return nil, err
	}
	c := &Code{data: data, parity: parity, wordSize: shape.WordSize, length: shape.Words * shape.WordSize}
	if shape.Systematic {
		c.shifts = make([][]int, data)
	}
	coded := c.Width() - len(c.shifts)
	first := [...]int{TwoTone: -(coded - 1) / 2, RID: 0, IncreasingDifference: 1}[shape.Matrix]
	for row := range coded {
		c.shifts = append(c.shifts, shift.Slope(data, (first+row)*c.wordSize))
	}

	message := shift.Split(codes.Range{Column: c.Width(), Length: c.MessageSize()}, data)
	equations := make([]shift.Equation, c.Width())
	for column := range equations {
		equations[column] = shift.Equation{Dst: shift.Term{Range: c.whole(column)}, Sources: c.terms(column, message)}
	}
	c.encoder.Add(equations...)
	return c, nil
}

func validate(data, parity int, shape Shape) error {
	switch width := data + parity; {
	case data < 1 || parity < 0 || data > maxWidth-parity:
		return fmt.Errorf("%w: %d+%d columns, want some data and at most %d in all", codes.ErrShape, data, parity, maxWidth)
	case shape.Matrix < TwoTone || shape.Matrix > IncreasingDifference:
		return fmt.Errorf("%w: no matrix %d", codes.ErrShape, shape.Matrix)
	case min(shape.WordSize, shape.Words) < 1 || shape.Words >= maxSize/width/shape.WordSize-width*(data-1):
		return fmt.Errorf("%w: %+v, want positive sizes and under 1 GiB in all", codes.ErrShape, shape)
	}
	return nil
}

// Width returns the number of columns.
func (c *Code) Width() int { return c.data + c.parity }

// Parity returns the number of columns that may be lost.
func (c *Code) Parity() int { return c.parity }

// ColumnSize returns the length of a column in bytes.
func (c *Code) ColumnSize(column int) int {
	if c.shifts[column] == nil {
		return c.length
	}
	return c.length + slices.Max(c.shifts[column])
}

// MessageSize returns the length of the message in bytes.
func (c *Code) MessageSize() int { return c.data * c.length }

// Encode computes all columns from the message.
func (c *Code) Encode(columns [][]byte, message []byte) error {
	if err := check.Message(c, columns, message); err != nil {
		return err
	}
	buffers := append(make([][]byte, 0, maxWidth+1), columns...)
	c.encoder.Run(append(buffers, message))
	return nil
}

func (c *Code) whole(column int) codes.Range {
	return codes.Range{Column: column, Length: c.ColumnSize(column)}
}

// terms returns what a column is the XOR of.
func (c *Code) terms(column int, message []codes.Range) []shift.Term {
	if c.shifts[column] == nil {
		return []shift.Term{{Range: message[column]}}
	}
	return shift.Terms(message, c.shifts[column])
}
