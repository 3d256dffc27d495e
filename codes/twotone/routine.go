package twotone

import (
	"math"
	"slices"

	"sxfs/asm"
	"sxfs/codes"
	"sxfs/codes/internal/ranges"
)

// tileSize is how many bytes of one equation are computed before the next takes
// its turn. It is what the widest kernel holds in registers.
const tileSize = 512

// A term is one codeword of a column, laid along an axis with its first byte at
// start. It counts as zero before that and after its end.
type term struct {
	column, start int
}

// An equation sets a term to the XOR of others, over a part of the axis.
type equation struct {
	dst      term
	sources  []term
	from, to int
}

// rowTerms returns the terms of a parity row, parity first. They XOR to zero.
func (c *Code) rowTerms(row int) []term {
	terms := append(make([]term, 0, 1+c.data), term{c.data + row, 0})
	for column, start := range c.shifts[row] {
		terms = append(terms, term{column, start})
	}
	return terms
}

// isolate solves a parity row for a range of one codeword of a column in it.
func (c *Code) isolate(row int, r codes.Range) equation {
	terms := c.rowTerms(row)
	i := slices.IndexFunc(terms, func(t term) bool { return t.column == r.Column })
	dst := terms[i]
	return equation{dst, slices.Delete(terms, i, i+1), dst.start + r.Offset, dst.start + ranges.End(r)}
}

// A routine is equations compiled to run on one codeword. The axis is cut
// wherever a term starts or ends, so the kernel never has to look for an edge.
type routine struct {
	sizes   []int // of the columns
	program asm.Program
	reads   []codes.Range
}

// overlap returns the range of a term's column that an equation takes in.
func (r *routine) overlap(e equation, t term) codes.Range {
	clip := func(at int) int { return min(max(at-t.start, 0), r.sizes[t.column]) }
	return ranges.Span(t.column, clip(e.from), clip(e.to))
}

// addIndependent adds equations that do not use each other's results. Where no
// term starts or ends they run together, so that the data is fetched once.
func (r *routine) addIndependent(equations ...equation) {
	from, to := math.MinInt, math.MaxInt
	for _, e := range equations {
		from, to = max(from, e.from), min(to, e.to)
		for _, t := range e.sources {
			from, to = max(from, t.start), min(to, t.start+r.sizes[t.column])
			r.reads = append(r.reads, r.overlap(e, t))
		}
	}
	to = max(from, to)
	for i, e := range equations {
		r.addInterleaved(equations[i:i+1], e.from, from, tileSize)
	}
	r.addInterleaved(equations, from, to, tileSize)
	for i, e := range equations {
		r.addInterleaved(equations[i:i+1], to, e.to, tileSize)
	}
}

// addInterleaved adds equations that take turns along a part of the axis, each
// advancing by step bytes.
func (r *routine) addInterleaved(equations []equation, from, to, step int) {
	for from < to {
		// Take what is present at from, up to where that next changes.
		next := to
		present := func(start, end int) bool {
			if from < start {
				next = min(next, start)
			} else if from < end {
				next = min(next, end)
			}
			return start <= from && from < end
		}
		var sums []asm.Sum
		for _, e := range equations {
			if !present(e.from, e.to) {
				continue
			}
			sum := asm.Sum{Dst: e.dst.place(from), Sources: make([]asm.Place, 0, len(e.sources))}
			for _, t := range e.sources {
				if present(t.start, t.start+r.sizes[t.column]) {
					sum.Sources = append(sum.Sources, t.place(from))
				}
			}
			sums = append(sums, sum)
		}
		r.program.Loop(next-from, step, sums...)
		from = next
	}
}

func (t term) place(at int) asm.Place { return asm.Place{Buffer: t.column, Offset: at - t.start} }
