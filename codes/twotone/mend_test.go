package twotone_test

import (
	"slices"
	"testing"

	"sxfs/codes"
	"sxfs/codes/internal/codetest"
)

func TestMendGoesBeyondParityColumns(t *testing.T) {
	code := newCode(t, 6, 2, shape(64, 940, 1))
	erased := codetest.Whole(code, 0)
	for column := 1; column < code.Width(); column++ {
		erased = append(erased, codes.Range{Column: column, Offset: (2*column - 1) * 4096, Length: 4096})
	}
	if left := codetest.Mend(t, code, codetest.Stripe(t, code, codetest.Random()), erased); len(left) > 0 {
		t.Errorf("left %v", left)
	}
}

func TestMendTellsBytesOfOneWordApart(t *testing.T) {
	code := newCode(t, 2, 1, shape(64, 2, 2))
	erased := []codes.Range{{Column: 0, Offset: 130, Length: 20}, {Column: 1, Offset: 145, Length: 20}}
	want := []codes.Range{{Column: 0, Offset: 145, Length: 5}, {Column: 1, Offset: 145, Length: 5}}
	if left := codetest.Mend(t, code, codetest.Stripe(t, code, codetest.Random()), erased); !slices.Equal(left, want) {
		t.Errorf("left %v, want %v", left, want)
	}
}

func BenchmarkMendFourColumns(b *testing.B) {
	code := newCode(b, 10, 4, shape(64, 940, 16))
	stripe := codetest.Stripe(b, code, codetest.Random())
	for b.Loop() {
		_, err := code.Mend(stripe, codetest.Whole(code, 0, 3, 4, 9))
		codetest.Must(b, err)
	}
}
