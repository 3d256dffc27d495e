package scode

import (
	"iter"

	"sxfs/asm"
	"sxfs/codes"
	"sxfs/codes/internal/peel"
	"sxfs/codes/internal/ranges"
)

// blockSize is how much of each element is worked on at a time, so that the
// second group to need it finds it in cache.
const blockSize = 1024

// A window is the same run of bytes in every element. Bytes at different
// offsets within their elements never meet, so each window is a code by itself.
type window struct {
	from, to int
}

// blocks cuts w into windows of at most blockSize bytes.
func (w window) blocks() iter.Seq[window] {
	return func(yield func(window) bool) {
		for at := w.from; at < w.to; at += blockSize {
			if !yield(window{at, min(at+blockSize, w.to)}) {
				return
			}
		}
	}
}

// windows yields each window in which merged ranges cover one set of cells,
// and those cells.
func (c *Code) windows(merged []codes.Range) iter.Seq2[window, []int] {
	return func(yield func(window, []int) bool) {
		for from, to := range ranges.Windows(merged, c.elementSize) {
			var cells []int
			for _, r := range merged {
				for row, end := ranges.Touched(r, c.elementSize, from, to); row < end; row++ {
					cells = append(cells, c.cell(r.Column, row))
				}
			}
			if len(cells) > 0 && !yield(window{from, to}, cells) {
				return
			}
		}
	}
}

func (c *Code) rangeOf(cell int, w window) codes.Range {
	start := cell % c.rows * c.elementSize
	return ranges.Span(cell/c.rows, start+w.from, start+w.to)
}

func (c *Code) placeOf(cell int, w window) asm.Place {
	r := c.rangeOf(cell, w)
	return asm.Place{Buffer: r.Column, Offset: r.Offset}
}

func (c *Code) bytesOf(columns [][]byte, cell int, w window) []byte {
	r := c.rangeOf(cell, w)
	return columns[r.Column][r.Offset:][:r.Length]
}

// solve runs steps on one window of the columns.
func (c *Code) solve(columns [][]byte, steps []peel.Step, w window) {
	for block := range w.blocks() {
		for _, step := range steps {
			c.sumGroup(c.bytesOf(columns, step.Cell, block), columns, step.Group, step.Cell, block)
		}
	}
}

// noCell tells sumGroup to leave nothing out.
const noCell = -1

// sumGroup sets dst to the XOR of one window of a group's cells, except one.
func (c *Code) sumGroup(dst []byte, columns [][]byte, group, except int, w window) {
	sources := make([][]byte, 0, maxWidth)
	for _, cell := range c.members[group] {
		if cell != except {
			sources = append(sources, c.bytesOf(columns, cell, w))
		}
	}
	asm.XOR(dst, sources...)
}
