package main

import (
	"crypto/rand"
	"fmt"
	"hash/crc32"

	"github.com/klauspost/reedsolomon"

	"sxfs/codes"
)

// A side is one library at work on a stripe. To decode is to recover the first m
// columns, with the plan or the inverted matrix made beforehand.
type side struct {
	name string
	jobs map[string]func() error // by operation
}

var operations = []string{"encode", "decode"}

// A peer makes a Reed-Solomon library's side, for shards of equal length.
type peer func(shards [][]byte, parity int) (side, error)

// peers gets ISA-L too with the build tag isal.
var peers = []peer{klauspost("klauspost")}

func klauspost(name string, options ...reedsolomon.Option) peer {
	options = append(options, reedsolomon.WithMaxGoroutines(1))
	return func(shards [][]byte, parity int) (side, error) {
		rs, err := reedsolomon.New(len(shards)-parity, parity, options...)
		return side{name, map[string]func() error{
			"encode": func() error { return rs.Encode(shards) },
			"decode": func() error {
				for i := range parity {
					shards[i] = shards[i][:0]
				}
				return rs.ReconstructData(shards)
			},
		}}, err
	}
}

func ours(code codes.Code, columns [][]byte) (side, error) {
	var lost []int
	var want []codes.Range
	for column := range code.Parity() {
		lost, want = append(lost, column), append(want, codes.Range{Column: column, Length: code.ColumnSize(column)})
	}
	plan, err := code.Plan(lost, want)
	return side{"sxfs", map[string]func() error{
		"encode": func() error { return code.Encode(columns) },
		"decode": func() error { return plan.Run(columns) },
	}}, err
}

// newContest sets all sides to work on the very same buffers, so that none is
// luckier with the caches, and checks that each gets its data back. No side's
// speed depends on what the others leave there.
func (l layout) newContest(s size) (contest, error) {
	code, err := l.newCode(l.data, l.parity, s)
	if err != nil {
		return contest{}, err
	}
	longest := 0
	for column := range code.Width() {
		longest = max(longest, code.ColumnSize(column))
	}
	columns, shards := s.allocate(code.Width(), longest), make([][]byte, code.Width())
	for i, column := range columns {
		_, _ = rand.Read(column) // It never fails.
		columns[i], shards[i] = column[:code.ColumnSize(i)], column[:code.ColumnSize(0)]
	}

	c := contest{sides: make([]side, 1+len(peers)), dataBytes: l.data * len(shards[0])}
	for i := range c.sides {
		if i == 0 {
			c.sides[i], err = ours(code, columns)
		} else {
			c.sides[i], err = peers[i-1](shards, l.parity)
		}
		if err == nil {
			err = c.sides[i].roundTrip(columns[:l.parity])
		}
		if err != nil {
			return c, err
		}
	}
	return c, nil
}

// roundTrip checks that decoding restores the lost columns after encoding.
func (s side) roundTrip(lost [][]byte) error {
	if err := s.jobs["encode"](); err != nil {
		return err
	}
	sums := make([]uint32, len(lost))
	for i, column := range lost {
		sums[i] = crc32.ChecksumIEEE(column)
		clear(column)
	}
	if err := s.jobs["decode"](); err != nil {
		return err
	}
	for i, column := range lost {
		if crc32.ChecksumIEEE(column) != sums[i] {
			return fmt.Errorf("%s decoded column %d wrongly", s.name, i)
		}
	}
	return nil
}
