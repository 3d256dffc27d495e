package codetest

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"sxfs/codes"
	"sxfs/codes/internal/ranges"
)

// Recover runs a plan on columns that hold only what it asked to read, and
// noise elsewhere. It checks the outcome against stripe and returns the reads.
func Recover(t testing.TB, code codes.Code, stripe [][]byte, lost []int, want []codes.Range) []codes.Range {
	t.Helper()
	plan, err := code.Plan(lost, want)
	Must(t, err)
	reads := plan.Reads()
	wantMerged(t, reads)
	columns := Noise(code, rand.New(rand.NewPCG(3, 4)))
	for _, r := range reads {
		if slices.Contains(lost, r.Column) {
			t.Fatalf("lost %v, want %v: the plan reads %v", lost, want, r)
		}
		copy(ranges.Bytes(columns, r), ranges.Bytes(stripe, r))
	}
	before := Clone(columns)
	Must(t, plan.Run(columns))
	for _, r := range want {
		if !bytes.Equal(ranges.Bytes(columns, r), ranges.Bytes(stripe, r)) {
			t.Fatalf("lost %v, want %v: wrong bytes in %v", lost, want, r)
		}
	}
	for i := range columns {
		if !slices.Contains(lost, i) && !bytes.Equal(columns[i], before[i]) {
			t.Fatalf("lost %v, want %v: surviving column %d changed", lost, want, i)
		}
	}
	return reads
}

func wantMerged(t testing.TB, list []codes.Range) {
	t.Helper()
	if !slices.Equal(list, ranges.Merge(list)) {
		t.Fatalf("%v is not sorted and merged", list)
	}
}

// EveryErasure loses every set of columns that the code allows, and gets them
// back both with a plan and with Mend.
func EveryErasure(t *testing.T, code codes.Code) {
	stripe := Stripe(t, code, Random())
	var extend func(lost []int, next int)
	extend = func(lost []int, next int) {
		Recover(t, code, stripe, lost, Whole(code, lost...))
		if left := Mend(t, code, stripe, Whole(code, lost...)); len(left) > 0 {
			t.Fatalf("lost %v: Mend left %v", lost, left)
		}
		for column := next; column < code.Width() && len(lost) < code.Parity(); column++ {
			extend(append(lost, column), column+1)
		}
	}
	extend(nil, 0)
}

// randomWindows recovers random ranges of lost and surviving columns.
func randomWindows(t *testing.T, code codes.Code) {
	rng := Random()
	stripe := Stripe(t, code, rng)
	for range trials {
		lost := rng.Perm(code.Width())[:1+rng.IntN(code.Parity())]
		want := []codes.Range{randomRange(code, rng, rng.IntN(code.Width()), 100)}
		for range 1 + rng.IntN(3) {
			want = append(want, randomRange(code, rng, lost[rng.IntN(len(lost))], 1<<rng.IntN(16)))
		}
		Recover(t, code, stripe, lost, want)
	}
}
