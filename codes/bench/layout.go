package main

import (
	"cmp"
	"fmt"

	"github.com/klauspost/reedsolomon"

	"sxfs/codes"
	"sxfs/codes/scode"
	"sxfs/codes/twotone"
)

const (
	wordSize  = 64
	blockSize = 4096
	// codewordSize caps a two-tone codeword's columns, about as the filesystem does.
	codewordSize = 64 << 10
	// The filesystem has columns of up to stripSize bytes, each after a header block.
	stripSize = 240 * blockSize
	slotSize  = stripSize + blockSize
)

// A size is an amount of data in a stripe, and how it is laid out.
type size struct {
	name string
	// bytes is 0 for a full stripe of the filesystem, whatever its width.
	bytes int
	// inSlots places the columns as the filesystem does, and makes S-code's
	// elements whole blocks. All of them then compete for the same cache sets.
	inSlots bool
}

// allocate returns aligned columns.
func (s size) allocate(width, columnSize int) [][]byte {
	if !s.inSlots {
		return reedsolomon.AllocAligned(width, columnSize)
	}
	slots, columns := make([]byte, width*slotSize), make([][]byte, width)
	for i := range columns {
		columns[i] = slots[i*slotSize+blockSize:][:columnSize:columnSize]
	}
	return columns
}

// A layout is a code and its numbers of columns. Its newCode makes one that
// holds so much data, rounded down to fit.
type layout struct {
	name         string
	data, parity int
	newCode      func(data, parity int, s size) (codes.Code, error)
}

func (l layout) String() string { return fmt.Sprintf("%s %d+%d", l.name, l.data, l.parity) }

func newTwoTone(data, parity int, s size) (codes.Code, error) {
	columnSize := cmp.Or(s.bytes/data, stripSize)
	codewords := (columnSize + codewordSize - 1) / codewordSize
	words := columnSize / codewords / wordSize
	if s.bytes == 0 {
		words -= twotone.MaxShift(data, parity) // The parity must fit too.
	}
	return twotone.New(data, parity, twotone.Shape{WordSize: wordSize, Words: words, Codewords: codewords})
}

func newSCode(data, parity int, s size) (codes.Code, error) {
	elementSize, unit := cmp.Or(s.bytes/data, stripSize)/scode.Rows(data+parity), wordSize
	if s.inSlots || elementSize >= 16*blockSize {
		unit = blockSize
	}
	return scode.New(data+parity, elementSize/unit*unit)
}
