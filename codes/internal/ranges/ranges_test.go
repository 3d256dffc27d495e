package ranges

import (
	"slices"
	"testing"

	"sxfs/codes"
)

func TestMerge(t *testing.T) {
	list := []codes.Range{Span(1, 9, 12), Span(0, 5, 9), Span(0, 0, 2), Span(0, 3, 3), Span(0, 6, 7), Span(1, 12, 13)}
	before := slices.Clone(list)
	want := []codes.Range{Span(0, 0, 2), Span(0, 5, 9), Span(1, 9, 13)}
	if got := Merge(list); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	if !slices.Equal(list, before) {
		t.Errorf("the argument became %v", list)
	}
}

func TestSubtract(t *testing.T) {
	list := []codes.Range{Span(0, 0, 10), Span(0, 20, 30), Span(1, 0, 10), Span(2, 0, 10)}
	parts := []codes.Range{Span(2, 0, 10), Span(0, 7, 10), Span(0, 2, 4), Span(0, 20, 21)}
	want := []codes.Range{Span(0, 0, 2), Span(0, 4, 7), Span(0, 21, 30), Span(1, 0, 10)}
	if got := Subtract(list, parts); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
