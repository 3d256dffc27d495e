package codetest

import (
	"bytes"
	"errors"
	"math"
	"slices"
	"sync"
	"testing"

	"sxfs/codes"
	"sxfs/codes/internal/ranges"
)

// trials is how many cases each random test draws.
const trials = 60

// Contract tests what every code promises, whatever its shape.
func Contract(t *testing.T, code codes.Code) {
	t.Run("encode", func(t *testing.T) { encode(t, code) })
	t.Run("windows", func(t *testing.T) { randomWindows(t, code) })
	t.Run("mend", func(t *testing.T) { randomMend(t, code) })
	t.Run("correct", func(t *testing.T) { singleErrors(t, code) })
	t.Run("too many lost", func(t *testing.T) { tooManyLost(t, code) })
	t.Run("wrong columns", func(t *testing.T) { wrongColumns(t, code) })
	t.Run("wrong ranges", func(t *testing.T) { wrongRanges(t, code) })
	t.Run("concurrent", func(t *testing.T) { concurrent(t, code) })
}

func encode(t *testing.T, code codes.Code) {
	before := Noise(code, Random())
	columns := Clone(before)
	NoAllocation(t, "Encode", func() error { return code.Encode(columns) })
	plan, err := code.Plan([]int{0}, Whole(code, 0))
	Must(t, err)
	NoAllocation(t, "Run", func() error { return plan.Run(columns) })
	for _, r := range code.Data() {
		if !bytes.Equal(ranges.Bytes(columns, r), ranges.Bytes(before, r)) {
			t.Errorf("Encode changed the data in %v", r)
		}
	}
	Correct(t, code, columns, codes.NoColumn, columns)
}

// Correct checks that Locate names the wrong column of damaged and changes
// nothing, and that Correct names it too and gives back stripe.
func Correct(t testing.TB, code codes.Code, damaged [][]byte, wrong int, stripe [][]byte) {
	t.Helper()
	columns := Clone(damaged)
	if got, err := code.Locate(columns); got != wrong || err != nil {
		t.Fatalf("Locate = %d, %v; want %d", got, err, wrong)
	}
	Equal(t, "after Locate", columns, damaged)
	if got, err := code.Correct(columns); got != wrong || err != nil {
		t.Fatalf("Correct = %d, %v; want %d", got, err, wrong)
	}
	Equal(t, "after Correct", columns, stripe)
}

// Uncorrectable checks that Correct refuses damaged and leaves it alone.
func Uncorrectable(t testing.TB, code codes.Code, damaged [][]byte) {
	t.Helper()
	columns := Clone(damaged)
	if got, err := code.Correct(columns); got != codes.NoColumn || !errors.Is(err, codes.ErrUncorrectable) {
		t.Fatalf("Correct = %d, %v; want ErrUncorrectable", got, err)
	}
	Equal(t, "after a refusal", columns, damaged)
}

// singleErrors spoils from one byte to most of each column in turn.
func singleErrors(t *testing.T, code codes.Code) {
	rng := Random()
	stripe := Stripe(t, code, rng)
	for wrong := range code.Width() {
		for _, limit := range []int{1, 100, math.MaxInt} {
			damaged := Clone(stripe)
			spoiled := ranges.Bytes(damaged, randomRange(code, rng, wrong, limit))
			for i := range spoiled {
				spoiled[i] ^= byte(1 + rng.IntN(255))
			}
			if code.Parity() == 1 {
				Uncorrectable(t, code, damaged)
			} else {
				Correct(t, code, damaged, wrong, stripe)
			}
		}
	}
}

func tooManyLost(t *testing.T, code codes.Code) {
	order := Random().Perm(code.Width())
	lost, surviving := order[:code.Parity()+1], order[code.Parity()+1:]
	if _, err := code.Plan(lost, Whole(code, lost[0])); !errors.Is(err, codes.ErrTooManyErasures) {
		t.Errorf("Plan without %v: %v, want ErrTooManyErasures", lost, err)
	}
	stripe := Stripe(t, code, Random())
	if left := Mend(t, code, stripe, Whole(code, order...)); Size(left) < Size(code.Data()) {
		t.Errorf("with everything erased, Mend left only %v", left)
	}
	// What survives can still be read, and a column named twice is lost once.
	Recover(t, code, stripe, lost, append(Whole(code, surviving...), codes.Range{Column: lost[0]}))
	Recover(t, code, stripe, slices.Repeat(lost[1:], 2), Whole(code, lost[1:]...))
}

func wrongColumns(t *testing.T, code codes.Code) {
	good := Noise(code, Random())
	plan, err := code.Plan([]int{0}, Whole(code, 0))
	Must(t, err)
	for name, columns := range map[string][][]byte{
		"none":      nil,
		"too few":   good[:len(good)-1],
		"too many":  slices.Concat(good, good[:1]),
		"too short": slices.Concat([][]byte{good[0][1:]}, good[1:]),
		"too long":  slices.Concat([][]byte{slices.Concat(good[0], []byte{0})}, good[1:]),
	} {
		_, locateErr := code.Locate(columns)
		_, correctErr := code.Correct(columns)
		_, mendErr := code.Mend(columns, nil)
		wantErrShape(t, name, code.Encode(columns), plan.Run(columns), locateErr, correctErr, mendErr)
	}
}

func wrongRanges(t *testing.T, code codes.Code) {
	for _, r := range []codes.Range{
		{Column: -1},
		{Column: code.Width()},
		{Offset: -1, Length: 1},
		{Offset: 1, Length: -1},
		{Offset: 1, Length: code.ColumnSize(0)},
		{Offset: math.MaxInt, Length: math.MaxInt},
	} {
		_, planErr := code.Plan(nil, []codes.Range{r})
		_, mendErr := code.Mend(Noise(code, Random()), []codes.Range{r})
		wantErrShape(t, r, planErr, mendErr)
	}
	for _, column := range []int{-1, code.Width()} {
		_, err := code.Plan([]int{column}, nil)
		wantErrShape(t, column, err)
	}
}

func wantErrShape(t *testing.T, input any, errs ...error) {
	t.Helper()
	for i, err := range errs {
		if !errors.Is(err, codes.ErrShape) {
			t.Errorf("%+v: call %d gave %v, want ErrShape", input, i, err)
		}
	}
}

// concurrent gives the race detector something to look at.
func concurrent(t *testing.T, code codes.Code) {
	lost := Random().Perm(code.Width())[:code.Parity()]
	var group sync.WaitGroup
	for range 3 {
		group.Go(func() {
			t.Run("user", func(t *testing.T) {
				stripe := Stripe(t, code, Random())
				Recover(t, code, stripe, lost, Whole(code, lost...))
				Mend(t, code, stripe, Whole(code, lost...))
				Correct(t, code, stripe, codes.NoColumn, stripe)
			})
		})
	}
	group.Wait()
}
