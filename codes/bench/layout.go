package main

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"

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

// A size is an amount of data in a stripe, and how both sides lay it out.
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

// contests gives both sides the same random data, each in its own aligned
// buffers, and checks that both get it back. To decode is to recover the first
// m columns, with the plan or the inverted matrix made beforehand.
func (l layout) contests(s size) ([]contest, error) {
	code, err := l.newCode(l.data, l.parity, s)
	if err != nil {
		return nil, err
	}
	columns, data := randomStripe(code, s)
	var lost []int
	var want []codes.Range
	for column := range l.parity {
		lost, want = append(lost, column), append(want, codes.Range{Column: column, Length: code.ColumnSize(column)})
	}
	plan, err := code.Plan(lost, want)
	if err != nil {
		return nil, err
	}

	rs, err := reedsolomon.New(l.data, l.parity, reedsolomon.WithMaxGoroutines(1))
	if err != nil {
		return nil, err
	}
	shards := s.allocate(code.Width(), len(data)/l.data)
	for i := range l.data {
		copy(shards[i], data[i*len(shards[i]):])
	}

	encode := contest{"encode", len(data),
		func() error { return code.Encode(columns) },
		func() error { return rs.Encode(shards) },
	}
	decode := contest{"decode", len(data),
		func() error { return plan.Run(columns) },
		func() error {
			for _, i := range lost {
				shards[i] = shards[i][:0]
			}
			return rs.ReconstructData(shards)
		},
	}
	return []contest{encode, decode}, errors.Join(
		roundTrip(columns[:l.parity], encode.ours, decode.ours),
		roundTrip(shards[:l.parity], encode.theirs, decode.theirs),
	)
}

// randomStripe returns aligned columns with random data, and a copy of that data.
func randomStripe(code codes.Code, s size) (columns [][]byte, data []byte) {
	longest := 0
	for column := range code.Width() {
		longest = max(longest, code.ColumnSize(column))
	}
	columns = s.allocate(code.Width(), longest)
	for i := range columns {
		columns[i] = columns[i][:code.ColumnSize(i)]
	}
	for _, r := range code.Data() {
		run := columns[r.Column][r.Offset:][:r.Length]
		_, _ = rand.Read(run) // It never fails.
		data = append(data, run...)
	}
	return columns, data
}

// roundTrip checks that decode restores the lost columns after encode.
func roundTrip(lost [][]byte, encode, decode func() error) error {
	if err := encode(); err != nil {
		return err
	}
	want := slices.Concat(lost...)
	for _, column := range lost {
		clear(column)
	}
	if err := decode(); err != nil {
		return err
	}
	if !bytes.Equal(slices.Concat(lost...), want) {
		return errors.New("decoding gave the wrong bytes")
	}
	return nil
}
