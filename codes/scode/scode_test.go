package scode_test

import (
	"errors"
	"fmt"
	"math"
	"testing"

	"sxfs/codes"
	"sxfs/codes/internal/codetest"
	"sxfs/codes/internal/ranges"
	"sxfs/codes/scode"
)

var widths = []int{3, 4, 5, 6, 7, 10, 11, 12, 13, 16, 17, 18, 19}

func newCode(t testing.TB, width, elementSize int) *scode.Code {
	t.Helper()
	code, err := scode.New(width, elementSize)
	codetest.Must(t, err)
	return code
}

func TestVectors(t *testing.T) {
	type vector struct {
		Width       int            `json:"n"`
		ElementSize int            `json:"word_bytes"`
		Data        codetest.Hex   `json:"data_hex"`
		Columns     []codetest.Hex `json:"stored_columns_hex"`
	}
	for _, v := range codetest.Vectors[vector](t, "encode") {
		code := newCode(t, v.Width, v.ElementSize)
		if size := codetest.Size(code.Data()); size != len(v.Data) {
			t.Fatalf("width %d holds %d bytes of data, want %d", v.Width, size, len(v.Data))
		}
		columns, data := codetest.Noise(code, codetest.Random()), v.Data
		for _, r := range code.Data() {
			data = data[copy(ranges.Bytes(columns, r), data):]
		}
		codetest.Must(t, code.Encode(columns))
		codetest.Equal(t, fmt.Sprint("width ", v.Width), columns, v.Columns)
	}
}

// The vectors' elements are too small for the fused kernels. Locate and Mend
// do without those, and check them here.
func TestEncodeWholeWords(t *testing.T) {
	for _, width := range widths {
		for _, size := range []int{64, 19 * 64, 4096} {
			code := newCode(t, width, size)
			stripe := codetest.Stripe(t, code, codetest.Random())
			codetest.Correct(t, code, stripe, codes.NoColumn, stripe)
			codetest.Mend(t, code, stripe, codetest.Whole(code, 0, width-1))
		}
	}
}

func TestContract(t *testing.T) {
	for _, width := range widths {
		t.Run(fmt.Sprint(width), func(t *testing.T) { codetest.Contract(t, newCode(t, width, 131)) })
	}
	t.Run("one-byte elements", func(t *testing.T) { codetest.Contract(t, newCode(t, 7, 1)) })
	t.Run("whole words", func(t *testing.T) { codetest.Contract(t, newCode(t, 12, 192)) })
	t.Run("whole blocks", func(t *testing.T) { codetest.Contract(t, newCode(t, 5, 4096)) })
	t.Run("large elements", func(t *testing.T) { codetest.Contract(t, newCode(t, 6, 9001)) })
}

func TestEveryErasure(t *testing.T) {
	for _, width := range widths {
		t.Run(fmt.Sprint(width), func(t *testing.T) { codetest.EveryErasure(t, newCode(t, width, 67)) })
	}
}

func TestNewRefusesWrongShapes(t *testing.T) {
	for _, width := range []int{-1, 0, 1, 2, 8, 9, 14, 15, 20, 22, 23} {
		if _, err := scode.New(width, 1); !errors.Is(err, codes.ErrShape) || scode.Rows(width) != 0 {
			t.Errorf("width %d: %d rows and %v, want none and ErrShape", width, scode.Rows(width), err)
		}
	}
	for _, size := range []int{-1, 0, math.MaxInt} {
		if _, err := scode.New(5, size); !errors.Is(err, codes.ErrShape) {
			t.Errorf("elements of %d bytes: %v, want ErrShape", size, err)
		}
	}
}

func TestMendGoesBeyondTwoColumns(t *testing.T) {
	const size = 100
	code := newCode(t, 7, size)
	stripe := codetest.Stripe(t, code, codetest.Random())
	apart, sameOffsets := codetest.Whole(code, 0), []codes.Range{}
	for column := 1; column < code.Width(); column++ {
		apart = append(apart, codes.Range{Column: column, Offset: 2*size + 10*column, Length: 10})
		sameOffsets = append(sameOffsets, codes.Range{Column: column, Length: size})
	}
	for _, erased := range [][]codes.Range{apart, sameOffsets} {
		if left := codetest.Mend(t, code, stripe, erased); len(left) > 0 {
			t.Errorf("erased %v: left %v", erased, left)
		}
	}
}
