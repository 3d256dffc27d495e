package codetest

import (
	"slices"
	"testing"

	"sxfs/codes"
	"sxfs/codes/internal/ranges"
)

// Mend spoils ranges of a copy of stripe and mends them. It checks that all is
// right again except what Mend says is left, and returns that.
func Mend(t testing.TB, code codes.Code, stripe [][]byte, erased []codes.Range) []codes.Range {
	t.Helper()
	columns, noise := Clone(stripe), Noise(code, Random())
	for _, r := range erased {
		copy(ranges.Bytes(columns, r), ranges.Bytes(noise, r))
	}
	left, err := code.Mend(columns, erased)
	Must(t, err)
	wantMerged(t, left)
	if !slices.Equal(ranges.Merge(slices.Concat(erased, left)), ranges.Merge(erased)) {
		t.Fatalf("Mend left %v, but only %v was erased", left, erased)
	}
	for _, r := range left {
		copy(ranges.Bytes(columns, r), ranges.Bytes(stripe, r))
	}
	Equal(t, "after Mend", columns, stripe)
	return left
}

// randomMend erases random ranges in any number of columns.
func randomMend(t *testing.T, code codes.Code) {
	rng := Random()
	stripe := Stripe(t, code, rng)
	for range trials {
		touched := rng.Perm(code.Width())[:1+rng.IntN(min(code.Width(), 2*code.Parity()+1))]
		erased := Whole(code, touched[:rng.IntN(min(len(touched), code.Parity()+1))]...)
		for _, column := range touched {
			for range 1 + rng.IntN(3) {
				erased = append(erased, randomRange(code, rng, column, 1<<rng.IntN(12)))
			}
		}
		if left := Mend(t, code, stripe, erased); len(left) > 0 && len(touched) <= code.Parity() {
			t.Fatalf("erased %v: Mend left %v", erased, left)
		}

		// Where the parity is wrong, a stray write does not put back the same bytes.
		before := Noise(code, rng)
		after := Clone(before)
		_, err := code.Mend(after, erased)
		Must(t, err)
		for _, r := range erased {
			copy(ranges.Bytes(after, r), ranges.Bytes(before, r))
		}
		Equal(t, "outside the erased ranges", after, before)
	}
}
