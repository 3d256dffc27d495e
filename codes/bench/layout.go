package main

import (
	"bytes"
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
)

// A layout is a code and its numbers of columns. Its newCode makes one that
// holds dataBytes, rounded down to fit.
type layout struct {
	name         string
	data, parity int
	newCode      func(data, parity, dataBytes int) (codes.Code, error)
}

func (l layout) String() string { return fmt.Sprintf("%s %d+%d", l.name, l.data, l.parity) }

func newTwoTone(data, parity, dataBytes int) (codes.Code, error) {
	columnSize := dataBytes / data
	codewords := (columnSize + codewordSize - 1) / codewordSize
	return twotone.New(data, parity, twotone.Shape{
		WordSize: wordSize, Words: columnSize / codewords / wordSize, Codewords: codewords,
	})
}

func newSCode(data, parity, dataBytes int) (codes.Code, error) {
	size, unit := dataBytes/data/scode.Rows(data+parity), wordSize
	if size >= 16*blockSize {
		unit = blockSize // As in the filesystem. It is the harder case for the cache.
	}
	return scode.New(data+parity, size/unit*unit)
}

// contests gives both sides the same random data, each in its own aligned
// buffers, and checks that both get it back. To decode is to recover the first
// m columns, with the plan or the inverted matrix made beforehand.
func (l layout) contests(dataBytes int) ([]contest, error) {
	code, err := l.newCode(l.data, l.parity, dataBytes)
	if err != nil {
		return nil, err
	}
	columns, data := randomStripe(code)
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
	shards := reedsolomon.AllocAligned(code.Width(), len(data)/l.data)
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
func randomStripe(code codes.Code) (columns [][]byte, data []byte) {
	longest := 0
	for column := range code.Width() {
		longest = max(longest, code.ColumnSize(column))
	}
	columns = reedsolomon.AllocAligned(code.Width(), longest)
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
