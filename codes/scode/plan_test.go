package scode_test

import (
	"testing"

	"sxfs/codes"
	"sxfs/codes/internal/codetest"
	"sxfs/codes/scode"
)

// The vectors hold the least possible reads, found by exhaustive search.
func TestRebuildReadsTheLeast(t *testing.T) {
	type vector struct {
		Width int   `json:"n"`
		Least []int `json:"min_elements_read_by_stored_column"`
	}
	const size = 8
	for _, v := range codetest.Vectors[vector](t, "rebuild") {
		code := newCode(t, v.Width, size)
		stripe := codetest.Stripe(t, code, codetest.Random())
		for lost := range v.Width {
			reads := codetest.Recover(t, code, stripe, []int{lost}, codetest.Whole(code, lost))
			if got := codetest.Size(reads); got != v.Least[lost]*size {
				t.Errorf("width %d, column %d: reads %d bytes, want %d", v.Width, lost, got, v.Least[lost]*size)
			}
		}
	}
}

func TestSmallRangeReadsOnlyItsWindow(t *testing.T) {
	const size, offset, length = 50, 7, 11
	for _, width := range widths {
		code, rows := newCode(t, width, size), scode.Rows(width)
		stripe := codetest.Stripe(t, code, codetest.Random())
		elementsRead := func(row int, lost ...int) int {
			want := []codes.Range{{Column: lost[0], Offset: row*size + offset, Length: length}}
			reads := codetest.Recover(t, code, stripe, lost, want)
			for _, r := range reads {
				if r.Offset%size != offset || r.Length != length {
					t.Fatalf("width %d, lost %v: %v needs %v", width, lost, want, r)
				}
			}
			return len(reads)
		}
		shortestChain := width * rows
		for row := range rows {
			if got := elementsRead(row, 1); got != width-2 {
				t.Errorf("width %d, row %d: reads %d elements, want %d", width, row, got, width-2)
			}
			shortestChain = min(shortestChain, elementsRead(row, 1, 2))
		}
		if shortestChain != width-2 {
			t.Errorf("width %d: the start of a chain reads %d elements, want %d", width, shortestChain, width-2)
		}
	}
}

func BenchmarkPlanOneBlock(b *testing.B) {
	code := newCode(b, 12, 20*4096)
	want := []codes.Range{{Column: 3, Offset: 100 * 4096, Length: 4096}}
	for b.Loop() {
		_, err := code.Plan([]int{3, 7}, want)
		codetest.Must(b, err)
	}
}
