package cauchy

import (
	"errors"
	"fmt"
	"math"
	"math/bits"
	"slices"
	"testing"

	"sxfs/codes"
	"sxfs/codes/internal/codetest"
)

type geometry struct {
	data, parity int
	shape        Shape
}

func (g geometry) code(t *testing.T) *Code {
	t.Helper()
	code, err := New(g.data, g.parity, g.shape)
	codetest.Must(t, err)
	return code
}

func TestVectors(t *testing.T) {
	type vector struct {
		Bits     int            `json:"field_bits"`
		WordSize int            `json:"word_bytes"`
		Data     []codetest.Hex `json:"data_columns_hex"`
		Parity   []codetest.Hex `json:"parity_columns_hex"`
	}
	for _, v := range codetest.Vectors[vector](t, "encode") {
		g := geometry{len(v.Data), len(v.Parity), Shape{v.Bits, v.WordSize, 3}}
		code, want := g.code(t), slices.Concat(v.Data, v.Parity)
		for i := range want {
			want[i] = slices.Repeat(want[i], g.shape.Codewords)
		}
		columns := codetest.Noise(code, codetest.Random())
		for i := range v.Data {
			copy(columns[i], want[i])
		}
		codetest.Must(t, code.Encode(columns))
		codetest.Equal(t, fmt.Sprint(g), columns, want)
	}
}

func TestContract(t *testing.T) {
	for _, g := range []geometry{
		{1, 1, Shape{4, 64, 2}}, {1, 3, Shape{8, 5, 2}}, {5, 1, Shape{8, 7, 3}}, {6, 2, Shape{4, 600, 3}},
		{8, 8, Shape{4, 3, 4}}, {10, 4, Shape{8, 64, 3}}, {3, 10, Shape{8, 2, 2}},
	} {
		t.Run(fmt.Sprint(g), func(t *testing.T) { codetest.Contract(t, g.code(t)) })
	}
}

func TestEveryErasure(t *testing.T) {
	for _, g := range []geometry{{4, 4, Shape{4, 3, 2}}, {8, 3, Shape{4, 1, 1}}, {6, 2, Shape{8, 64, 2}}, {7, 4, Shape{8, 2, 1}}} {
		t.Run(fmt.Sprint(g), func(t *testing.T) { codetest.EveryErasure(t, g.code(t)) })
	}
}

func TestTheWidestCode(t *testing.T) {
	code := geometry{120, 8, Shape{8, 1, 1}}.code(t)
	lost := []int{0, 1, 50, 77, 118, 119, 121, 127}
	codetest.Recover(t, code, codetest.Stripe(t, code, codetest.Random()), lost, codetest.Whole(code, lost...))
}

func TestTwoWrongColumnsAreRefused(t *testing.T) {
	code := geometry{5, 3, Shape{8, 4, 2}}.code(t)
	for _, offset := range []int{1, 40} { // in the same codeword, and in the next
		damaged := codetest.Stripe(t, code, codetest.Random())
		damaged[1][0]++
		damaged[3][offset]++
		codetest.Uncorrectable(t, code, damaged)
	}
}

func TestInverse(t *testing.T) {
	for _, f := range fields {
		var xs, ys []byte
		for i := range 1 << (f.bits - 1) {
			xs, ys = append(xs, byte(2*i)), append(ys, byte(2*i+1))
		}
		for i, row := range f.invert(xs, ys) {
			product, want := make([]byte, len(ys)), make([]byte, len(ys))
			for j, y := range ys {
				for u, x := range xs {
					product[j] ^= f.multiply(row[u], f.divide(1, x^y))
				}
			}
			if want[i] = 1; !slices.Equal(product, want) {
				t.Fatalf("%d bits: row %d of the product is %v", f.bits, i, product)
			}
		}
	}
}

// Without sharing, a parity word takes one XOR fewer than it has data words in it.
// Encoding one bit at a time shows how many those are.
func TestSharingSavesXORs(t *testing.T) {
	for g, want := range map[geometry][2]int{
		{6, 2, Shape{4, 1, 1}}:  {96, 70},
		{6, 2, Shape{8, 1, 1}}:  {376, 232},
		{10, 4, Shape{8, 1, 1}}: {1316, 705},
	} {
		code, plain := g.code(t), -g.parity*g.shape.Bits
		for word := range g.data * g.shape.Bits {
			columns := code.newCodeword()
			columns[word/g.shape.Bits][word%g.shape.Bits] = 1
			codetest.Must(t, code.Encode(columns))
			for _, b := range slices.Concat(columns[g.data:]...) {
				plain += bits.OnesCount8(b)
			}
		}
		if got := [2]int{plain, code.encoder.xors}; got != want {
			t.Errorf("%v takes %v XORs without and with sharing, want %v", g, got, want)
		}
	}
}

func TestNewRefusesWrongShapes(t *testing.T) {
	for _, g := range []geometry{
		{0, 2, Shape{8, 1, 1}}, {2, 0, Shape{8, 1, 1}}, {9, 2, Shape{4, 1, 1}}, {2, 9, Shape{4, 1, 1}}, {127, 2, Shape{8, 1, 1}},
		{math.MaxInt, math.MaxInt, Shape{8, 1, 1}}, {4, 2, Shape{5, 1, 1}}, {4, 2, Shape{8, 0, 1}}, {4, 2, Shape{8, 1, 0}},
		{4, 2, Shape{8, 1 << 20, 1}}, {4, 2, Shape{8, 1, math.MaxInt}},
	} {
		if _, err := New(g.data, g.parity, g.shape); !errors.Is(err, codes.ErrShape) {
			t.Errorf("%v: %v, want ErrShape", g, err)
		}
	}
}
