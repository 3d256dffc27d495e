package twotone_test

import (
	"slices"
	"testing"

	"sxfs/codes"
	"sxfs/codes/internal/codetest"
)

func TestPlanReads(t *testing.T) {
	// A codeword has 200 bytes of each data column. Columns 3, 4 and 5 are the
	// parity, with 220, 200 and 220 bytes, shifted by 20 10 0, 0 0 0 and 0 10 20.
	code := newCode(t, 3, 3, shape(10, 20, 4))
	stripe := codetest.Stripe(t, code, codetest.Random())
	at := func(column, offset, length int) codes.Range {
		return codes.Range{Column: column, Offset: offset, Length: length}
	}
	for _, test := range []struct {
		name  string
		lost  []int
		want  codes.Range
		reads []codes.Range
	}{
		{"surviving column", []int{0, 1}, at(2, 233, 5), []codes.Range{at(2, 233, 5)}},
		{"unshifted row", []int{1}, at(1, 233, 5), []codes.Range{at(0, 233, 5), at(2, 233, 5), at(4, 233, 5)}},
		{"shifted row", []int{1, 4}, at(1, 233, 5), []codes.Range{at(0, 223, 5), at(2, 243, 5), at(3, 263, 5)}},
		{"start of a codeword", []int{1, 4}, at(1, 200, 5), []codes.Range{at(2, 210, 5), at(3, 230, 5)}},
		{"lost parity", []int{5}, at(5, 33, 5), []codes.Range{at(0, 33, 5), at(1, 23, 5), at(2, 13, 5)}},
		{"two data columns", []int{0, 1}, at(1, 233, 5), []codes.Range{at(2, 200, 200), at(3, 230, 200), at(4, 200, 200)}},
	} {
		if got := codetest.Recover(t, code, stripe, test.lost, []codes.Range{test.want}); !slices.Equal(got, test.reads) {
			t.Errorf("%s: reads %v, want %v", test.name, got, test.reads)
		}
	}
}

func BenchmarkPlanOneBlock(b *testing.B) {
	code := newCode(b, 10, 4, shape(64, 940, 16))
	want := []codes.Range{{Column: 3, Offset: 100 * 4096, Length: 4096}}
	for b.Loop() {
		_, err := code.Plan([]int{3, 7}, want)
		codetest.Must(b, err)
	}
}
