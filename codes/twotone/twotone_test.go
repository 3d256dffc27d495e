package twotone_test

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"

	"sxfs/codes"
	"sxfs/codes/internal/codetest"
	"sxfs/codes/internal/ranges"
	"sxfs/codes/twotone"
)

func shape(wordSize, words, codewords int) twotone.Shape {
	return twotone.Shape{WordSize: wordSize, Words: words, Codewords: codewords}
}

func newCode(t testing.TB, data, parity int, shape twotone.Shape) *twotone.Code {
	t.Helper()
	code, err := twotone.New(data, parity, shape)
	codetest.Must(t, err)
	return code
}

func TestVectors(t *testing.T) {
	type vector struct {
		WordSize int            `json:"word_bytes"`
		Words    int            `json:"words_per_column"`
		Data     []codetest.Hex `json:"data_columns_hex"`
		Parity   []codetest.Hex `json:"coded_rows_hex"`
	}
	for _, v := range codetest.Vectors[vector](t, "encode") {
		// Several codewords are the vector several times over, back to back.
		for _, codewords := range []int{1, 3} {
			code := newCode(t, len(v.Data), len(v.Parity), shape(v.WordSize, v.Words, codewords))
			want := slices.Concat(v.Data, v.Parity)
			for i := range want {
				want[i] = slices.Repeat(want[i], codewords)
			}
			columns := codetest.Noise(code, codetest.Random())
			for i, r := range code.Data() {
				copy(ranges.Bytes(columns, r), want[i])
			}
			codetest.Must(t, code.Encode(columns))
			codetest.Equal(t, fmt.Sprintf("%d+%d", len(v.Data), len(v.Parity)), columns, want)
		}
	}
}

type geometry struct {
	data, parity int
	shape        twotone.Shape
}

func forEach(t *testing.T, test func(*testing.T, codes.Code), geometries ...geometry) {
	for _, g := range geometries {
		t.Run(fmt.Sprint(g), func(t *testing.T) { test(t, newCode(t, g.data, g.parity, g.shape)) })
	}
}

func TestContract(t *testing.T) {
	forEach(t, codetest.Contract,
		geometry{1, 1, shape(64, 5, 2)},
		geometry{1, 2, shape(64, 5, 2)},
		geometry{1, 8, shape(64, 5, 2)},
		geometry{5, 1, shape(64, 20, 3)},
		geometry{2, 7, shape(5, 1, 4)},
		geometry{6, 2, shape(64, 50, 3)},
		geometry{8, 3, shape(1, 100, 2)},
		geometry{10, 4, shape(64, 45, 2)},
		geometry{10, 4, shape(3, 2, 5)},
		geometry{4, 5, shape(600, 9, 1)},
		geometry{63, 8, shape(2, 300, 1)},
	)
}

func TestEveryErasure(t *testing.T) {
	forEach(t, codetest.EveryErasure,
		geometry{6, 2, shape(64, 30, 2)},
		geometry{8, 3, shape(64, 30, 2)},
		geometry{10, 4, shape(64, 41, 1)},
		geometry{10, 4, shape(3, 2, 2)},
		geometry{5, 6, shape(2, 30, 1)},
	)
}

func TestMaxShiftGivesTheLongestColumn(t *testing.T) {
	for _, data := range []int{1, 2, 7, 63} {
		for parity := 1; parity <= 8; parity++ {
			code, longest := newCode(t, data, parity, shape(1, 10, 1)), 0
			for column := range code.Width() {
				longest = max(longest, code.ColumnSize(column))
			}
			if got := twotone.MaxShift(data, parity); got != longest-10 {
				t.Errorf("MaxShift(%d, %d) = %d, want %d", data, parity, got, longest-10)
			}
		}
	}
}

func TestNewRefusesWrongShapes(t *testing.T) {
	for _, g := range []geometry{
		{0, 2, shape(1, 1, 1)},
		{2, 0, shape(1, 1, 1)},
		{127, 2, shape(1, 1, 1)},
		{math.MaxInt, math.MaxInt, shape(1, 1, 1)},
		{4, 2, shape(0, 1, 1)},
		{4, 2, shape(1, -1, 1)},
		{4, 2, shape(1, 1, 0)},
		{4, 1, shape(1024, 1024, 1024)},
		{4, 2, shape(math.MaxInt, math.MaxInt, math.MaxInt)},
	} {
		if _, err := twotone.New(g.data, g.parity, g.shape); !errors.Is(err, codes.ErrShape) {
			t.Errorf("%v: %v, want ErrShape", g, err)
		}
	}
}
