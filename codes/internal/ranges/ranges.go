// Package ranges does arithmetic on lists of byte ranges.
package ranges

import (
	"cmp"
	"iter"
	"slices"

	"sxfs/codes"
)

// Span returns the range of a column from one offset up to another.
func Span(column, from, to int) codes.Range {
	return codes.Range{Column: column, Offset: from, Length: to - from}
}

// End returns the offset just past r.
func End(r codes.Range) int { return r.Offset + r.Length }

// Merge returns a new list of the same bytes, sorted by column and offset, in
// which no ranges touch and none is empty.
func Merge(list []codes.Range) []codes.Range {
	sorted := slices.Clone(list)
	slices.SortFunc(sorted, func(a, b codes.Range) int {
		return cmp.Or(a.Column-b.Column, a.Offset-b.Offset)
	})
	merged := sorted[:0]
	for _, r := range sorted {
		last := len(merged) - 1
		switch {
		case r.Length == 0:
		case last >= 0 && merged[last].Column == r.Column && End(merged[last]) >= r.Offset:
			merged[last].Length = max(End(merged[last]), End(r)) - merged[last].Offset
		default:
			merged = append(merged, r)
		}
	}
	return merged
}

// Subtract returns the bytes of a merged list that are not in parts, which must
// lie within it.
func Subtract(merged, parts []codes.Range) (rest []codes.Range) {
	parts = Merge(parts)
	for _, r := range merged {
		from := r.Offset
		for ; len(parts) > 0 && parts[0].Column == r.Column && parts[0].Offset < End(r); parts = parts[1:] {
			rest, from = append(rest, Span(r.Column, from, parts[0].Offset)), End(parts[0])
		}
		rest = append(rest, Span(r.Column, from, End(r)))
	}
	return Merge(rest)
}

// Partition separates the ranges that lie in the given columns from the rest.
func Partition(list []codes.Range, columns []int) (inside, outside []codes.Range) {
	for _, r := range list {
		if slices.Contains(columns, r.Column) {
			inside = append(inside, r)
		} else {
			outside = append(outside, r)
		}
	}
	return inside, outside
}

// Pieces sees the column of r as units of one size, back to back. It yields the
// index of each unit that r touches, and the part of r in it, with its offset
// counted from the start of that unit.
func Pieces(r codes.Range, unitSize int) iter.Seq2[int, codes.Range] {
	return func(yield func(int, codes.Range) bool) {
		for at := r.Offset; at < End(r); {
			piece := codes.Range{Column: r.Column, Offset: at % unitSize}
			piece.Length = min(unitSize-piece.Offset, End(r)-at)
			if !yield(at/unitSize, piece) {
				return
			}
			at += piece.Length
		}
	}
}

// Windows cuts a unit at every offset where one of the ranges starts or ends
// within its own unit, and yields the bounds of the parts. So each range covers
// a window of any unit either wholly or not at all.
func Windows(list []codes.Range, unitSize int) iter.Seq2[int, int] {
	return func(yield func(from, to int) bool) {
		cuts := []int{0, unitSize}
		for _, r := range list {
			cuts = append(cuts, r.Offset%unitSize, End(r)%unitSize)
		}
		slices.Sort(cuts)
		cuts = slices.Compact(cuts)
		for i, to := range cuts[1:] {
			if !yield(cuts[i], to) {
				return
			}
		}
	}
}

// Touched returns the units, from first up to end, in which r has a byte of the
// window that runs from one offset within a unit up to another.
func Touched(r codes.Range, unitSize, from, to int) (first, end int) {
	return (r.Offset - to + unitSize) / unitSize, (End(r) - from + unitSize - 1) / unitSize
}

// Bytes returns the bytes of a range.
func Bytes(columns [][]byte, r codes.Range) []byte { return columns[r.Column][r.Offset:End(r)] }
