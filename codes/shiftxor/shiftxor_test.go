package shiftxor

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"sxfs/codes"
	"sxfs/codes/internal/codetest"
	"sxfs/codes/internal/shift"
)

func newCode(t testing.TB, data, parity int, shape Shape) *Code {
	t.Helper()
	code, err := New(data, parity, shape)
	codetest.Must(t, err)
	return code
}

func TestVectors(t *testing.T) {
	type vector struct {
		Family     string
		N, K       int
		Systematic bool
		WordSize   int            `json:"word_bytes"`
		Words      int            `json:"words_per_column"`
		Data       []codetest.Hex `json:"data_columns_hex"`
		Coded      []codetest.Hex `json:"coded_rows_hex"`
	}
	matrices := map[string]Matrix{"two_tone": TwoTone, "rid": RID, "increasing_difference": IncreasingDifference}
	for _, v := range codetest.Vectors[vector](t, "encode") {
		code := newCode(t, v.K, v.N-v.K, Shape{matrices[v.Family], v.Systematic, v.WordSize, v.Words})
		columns := codetest.Noise(code, codetest.Random())
		codetest.Must(t, code.Encode(columns, slices.Concat(v.Data...)))
		codetest.Equal(t, fmt.Sprint(v.Family, v.N, v.K), columns, slices.Concat(v.Data[:v.N-len(v.Coded)], v.Coded))
	}
}

func TestContract(t *testing.T) {
	for _, matrix := range []Matrix{TwoTone, RID, IncreasingDifference} {
		for _, systematic := range []bool{false, true} {
			for _, g := range [][4]int{{1, 2, 3, 4}, {3, 0, 64, 5}, {4, 4, 64, 37}, {6, 2, 3, 1}, {8, 3, 2, 9}} {
				t.Run(fmt.Sprint(matrix, systematic, g), func(t *testing.T) {
					code := newCode(t, g[0], g[1], Shape{matrix, systematic, g[2], g[3]})
					codetest.DispersalContract(t, code, code.Decoder)
					codetest.DispersalContract(t, code, code.Zigzag)
				})
			}
		}
	}
}

// Table I of the two-tone paper counts words. With words of 32 bytes, its last
// row is that of Table II, which misprints 448 as 488.
func TestStorageOverheads(t *testing.T) {
	for shape, want := range map[Shape][3]int{
		{RID, false, 1, 50}:                 {140, 385, 819},
		{TwoTone, false, 1, 50}:             {80, 210, 441},
		{IncreasingDifference, true, 1, 50}: {15, 42, 90},
		{RID, true, 1, 50}:                  {5, 21, 54},
		{TwoTone, true, 1, 50}:              {5, 14, 36},
		{TwoTone, true, 8, 50}:              {40, 112, 288},
		{TwoTone, true, 32, 50}:             {160, 448, 1152},
	} {
		for i, g := range [][2]int{{6, 2}, {8, 3}, {10, 4}} {
			_, columns := codetest.Disperse(t, newCode(t, g[0], g[1], shape))
			if got := len(slices.Concat(columns...)) - len(columns)*shape.Words*shape.WordSize; got != want[i] {
				t.Errorf("%v %+v stores %d bytes extra, want %d", g, shape, got, want[i])
			}
		}
	}
}

// The elimination fetches nothing extra, and takes fewer than k(k-1)L XORs: just
// those that made its windows. Zigzag fetches the shifts too.
func TestCostOfDecoding(t *testing.T) {
	const data, parity, words = 6, 2, 100
	for _, matrix := range []Matrix{TwoTone, RID, IncreasingDifference} {
		code := newCode(t, data, parity, Shape{matrix, false, 1, words})
		for _, lost := range codetest.Subsets(data+parity, parity) {
			decoder, err := code.Decoder(lost)
			codetest.Must(t, err)
			want := 0
			for i, r := range decoder.Reads() {
				if r.Length != words {
					t.Fatalf("matrix %d without %v reads %v", matrix, lost, r)
				}
				for j, start := range code.shifts[r.Column] {
					if j != i {
						want += max(0, words-max(start-r.Offset, r.Offset-start))
					}
				}
			}
			if got := decoder.(*shift.Decoder).XORs; got != want || got >= data*(data-1)*words {
				t.Errorf("matrix %d without %v takes %d XORs, want %d", matrix, lost, got, want)
			}
			zigzag, err := code.Zigzag(lost)
			codetest.Must(t, err)
			if size := codetest.Size(decoder.Reads()); size != code.MessageSize() || codetest.Size(zigzag.Reads()) <= size {
				t.Errorf("matrix %d without %v reads %v, and zigzag %v", matrix, lost, decoder.Reads(), zigzag.Reads())
			}
		}
	}
}

func TestNewRefusesWrongShapes(t *testing.T) {
	for _, g := range [][5]int{
		{0, 2, 0, 1, 1}, {2, -1, 0, 1, 1}, {63, 2, 0, 1, 1}, {math.MaxInt, math.MaxInt, 0, 1, 1},
		{4, 2, 3, 1, 1}, {4, 2, -1, 1, 1}, {4, 2, 0, 0, 1}, {4, 2, 0, 1, 0}, {4, 2, 0, math.MaxInt, math.MaxInt},
	} {
		if _, err := New(g[0], g[1], Shape{Matrix: Matrix(g[2]), WordSize: g[3], Words: g[4]}); !errors.Is(err, codes.ErrShape) {
			t.Errorf("%v: %v, want ErrShape", g, err)
		}
	}
}

// The decoders take turns, so that a busy machine slows both alike.
func BenchmarkAgainstZigzag(b *testing.B) {
	for _, systematic := range []bool{false, true} {
		b.Run(fmt.Sprint("systematic=", systematic), func(b *testing.B) {
			code := newCode(b, 6, 2, Shape{RID, systematic, 64, 1024})
			_, columns := codetest.Disperse(b, code)
			turn := func(newDecoder func([]int) (codes.Decoder, error)) (planning, running float64) {
				start := time.Now()
				decoder, err := newDecoder([]int{0, 1})
				planning = time.Since(start).Seconds()
				codetest.Must(b, err)
				buffer := codetest.Fetch(decoder, columns)
				codetest.Must(b, decoder.Run(buffer))
				start = time.Now()
				codetest.Must(b, decoder.Run(buffer))
				return planning, time.Since(start).Seconds()
			}
			var plans, runs []float64
			for b.Loop() {
				plan, run := turn(code.Decoder)
				zigzagPlan, zigzagRun := turn(code.Zigzag)
				plans, runs = append(plans, zigzagPlan/plan), append(runs, zigzagRun/run)
			}
			b.ReportMetric(slices.Sorted(slices.Values(plans))[len(plans)/2], "plan-speedup")
			b.ReportMetric(slices.Sorted(slices.Values(runs))[len(runs)/2], "run-speedup")
		})
	}
}
