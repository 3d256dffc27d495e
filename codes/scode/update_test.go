package scode_test

import (
	"errors"
	"testing"

	"sxfs/codes"
	"sxfs/codes/internal/codetest"
	"sxfs/codes/internal/ranges"
	"sxfs/codes/scode"
)

func TestUpdateChangesExactlyTwoParities(t *testing.T) {
	const elementSize = 5
	for _, width := range []int{3, 4, 5, 6, 7, 10, 13, 18} {
		code, err := scode.New(width, elementSize)
		codetest.Must(t, err)
		stripe := codetest.Stripe(t, code, codetest.Random())
		for _, run := range code.Data() {
			for at := run.Offset; at < run.Offset+run.Length; at += elementSize {
				r := codes.Range{Column: run.Column, Offset: at + 1, Length: 1}
				want := codetest.Clone(stripe)
				ranges.Bytes(want, r)[0] ^= 0xff
				codetest.Must(t, code.Encode(want))

				dependents, err := code.Dependents(r)
				codetest.Must(t, err)
				flipped := codetest.Clone(stripe)
				for _, changed := range append(dependents[:], r) {
					ranges.Bytes(flipped, changed)[0] ^= 0xff
				}
				codetest.Equal(t, "with the dependents flipped", flipped, want)

				codetest.Must(t, code.Update(stripe, r, ranges.Bytes(want, r)))
				codetest.Equal(t, "after Update", stripe, want)
			}
		}
	}
}

func TestUpdateRefusesAllButPartsOfOneDataElement(t *testing.T) {
	code, err := scode.New(5, 4)
	codetest.Must(t, err)
	columns := codetest.Noise(code, codetest.Random())
	for name, err := range map[string]error{
		"parity":       code.Update(columns, codes.Range{Column: 1, Length: 2}, []byte("ab")),
		"two elements": code.Update(columns, codes.Range{Offset: 3, Length: 2}, []byte("ab")),
		"no column":    code.Update(columns, codes.Range{Column: 5, Length: 2}, []byte("ab")),
		"nothing":      code.Update(columns, codes.Range{Column: 4, Offset: 16}, nil),
		"short data":   code.Update(columns, codes.Range{Length: 2}, []byte("a")),
		"few columns":  code.Update(columns[1:], codes.Range{Length: 2}, []byte("ab")),
	} {
		if !errors.Is(err, codes.ErrShape) {
			t.Errorf("%s: %v, want ErrShape", name, err)
		}
	}
	codetest.Equal(t, "after refusals", columns, codetest.Noise(code, codetest.Random()))
}
