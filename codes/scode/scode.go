// Package scode implements S-code, a RAID-6 array code that needs only XOR.
//
// For a prime p, the array has p columns of p-1 elements. The element in row r
// of column c lies on diagonal r+c and on anti-diagonal r-c, both modulo p.
// Diagonals and anti-diagonals 0 to p-2 each XOR to zero. An element on either
// line p-1 is thus in one such group only, and is that group's parity: every
// column but the first holds two. The shortened code, of width p-1, takes the
// first column to be zero and does not store it.
//
// Any two columns may be lost, and one can be rebuilt from about three quarters
// of what Reed-Solomon reads.
package scode

import (
	"fmt"
	"math"
	"slices"
	"sync"

	"sxfs/codes"
	"sxfs/codes/internal/fused"
	"sxfs/codes/internal/peel"
	"sxfs/codes/internal/ranges"
)

const (
	parityColumns = 2
	maxWidth      = 19
)

// A Code is an S-code of one width and element size.
type Code struct {
	grid
	elementSize int
	encoder     *fused.Grid
	// schedules[a][b] solves lost columns a and b, for b <= a. With one column
	// lost, a equals b.
	schedules [][][]peel.Step
	// decoders[a][b] compiles the whole of that schedule when first asked, for b < a.
	decoders [][]func() *fused.Grid
}

var _ codes.Code = (*Code)(nil)

// Rows returns the number of elements in a column, or 0 if there is no S-code
// of that width. The widths are 3 to 7, 10 to 13 and 16 to 19.
func Rows(width int) int {
	for _, p := range []int{3, 5, 7, 11, 13, 17, maxWidth} {
		if width > parityColumns && (width == p || width == p-1) {
			return p - 1
		}
	}
	return 0
}

// New returns the S-code of width columns. Each is Rows(width) elements, back
// to back, of elementSize bytes.
func New(width, elementSize int) (*Code, error) {
	rows := Rows(width)
	if rows == 0 {
		return nil, fmt.Errorf("%w: S-code has widths 3-7, 10-13 and 16-19, not %d", codes.ErrShape, width)
	}
	if limit := math.MaxInt32 / (rows + 1); elementSize < 1 || elementSize > limit {
		return nil, fmt.Errorf("%w: elements of %d bytes, want 1 to %d", codes.ErrShape, elementSize, limit)
	}
	c := &Code{grid: newGrid(width), elementSize: elementSize}
	c.encoder = c.newEncoder()
	c.schedules = make([][][]peel.Step, width)
	c.decoders = make([][]func() *fused.Grid, width)
	for a := range width {
		for b := range a {
			steps := c.solveTwo(a, b)
			c.schedules[a] = append(c.schedules[a], steps)
			c.decoders[a] = append(c.decoders[a], sync.OnceValue(func() *fused.Grid { return c.fuse(steps) }))
		}
		c.schedules[a] = append(c.schedules[a], c.solveOne(a))
	}
	return c, nil
}

// Width returns the number of columns.
func (c *Code) Width() int { return c.width }

// Parity returns the number of columns that may be lost, which is two.
func (c *Code) Parity() int { return parityColumns }

// ColumnSize returns the length of a column in bytes. It is the same for all.
func (c *Code) ColumnSize(int) int { return c.rows * c.elementSize }

// Data lists where the data lies: column by column, around the parity elements.
func (c *Code) Data() []codes.Range {
	var data []codes.Range
	for cell := range c.groups {
		if !c.isParity(cell) {
			data = append(data, c.rangeOf(cell, window{0, c.elementSize}))
		}
	}
	return slices.Clip(ranges.Merge(data))
}
