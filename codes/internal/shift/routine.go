// Package shift compiles sums of shifted sequences, and the elimination that
// undoes them. Every shift-XOR code is built on it.
//
// A sequence is a codes.Range, whose Column is the index of one of the buffers
// that a Routine runs on. Shifts and lengths count bytes.
package shift

import (
	"math"

	"sxfs/asm"
	"sxfs/codes"
	"sxfs/codes/internal/fused"
	"sxfs/codes/internal/ranges"
)

// tileSize is how many bytes of one equation are computed before the next takes
// its turn. It is what the widest kernel holds in registers.
const tileSize = 512

// A Term is a sequence laid along an axis with its first byte at Start. It
// counts as zero before that and after its end.
type Term struct {
	codes.Range
	Start int
}

func (t Term) end() int { return t.Start + t.Length }

func (t Term) place(at int) asm.Place {
	return asm.Place{Buffer: t.Column, Offset: t.Offset + at - t.Start}
}

// under returns the part of t's sequence that lies level with another term.
func (t Term) under(other Term) codes.Range {
	clip := func(at int) int { return t.Offset + min(max(at-t.Start, 0), t.Length) }
	return ranges.Span(t.Column, clip(other.Start), clip(other.end()))
}

// Terms lays sequences along an axis, each at its shift.
func Terms(sequences []codes.Range, shifts []int) []Term {
	terms := make([]Term, len(sequences))
	for i, sequence := range sequences {
		terms[i] = Term{sequence, shifts[i]}
	}
	return terms
}

// An Equation sets a term to the XOR of others. The first may be the term itself.
type Equation struct {
	Dst     Term
	Sources []Term
}

// A Routine is equations compiled to run in order. The axis is cut wherever a
// term starts or ends, so the kernel never has to look for an edge. The zero
// value does nothing.
type Routine struct {
	// Reads lists what the equations take in, unsorted and with repeats.
	Reads []codes.Range
	// XORs is how many bytes a run XORs.
	XORs int

	stages []stage
}

// A stage is a program, and perhaps a chain to run after it.
type stage struct {
	program asm.Program
	chain   *fused.Chain
}

// Run is safe for concurrent use, and allocates nothing.
func (r *Routine) Run(buffers [][]byte) {
	for i := range r.stages {
		s := &r.stages[i]
		s.program.Run(buffers)
		if s.chain != nil {
			s.chain.Run(buffers)
		}
	}
}

// last returns the stage that new equations go into.
func (r *Routine) last() *stage {
	if len(r.stages) == 0 || r.stages[len(r.stages)-1].chain != nil {
		r.stages = append(r.stages, stage{})
	}
	return &r.stages[len(r.stages)-1]
}

// Add adds equations that do not use each other's results. Where no term starts
// or ends they run together, so that the data is fetched once.
func (r *Routine) Add(equations ...Equation) {
	r.noteReads(equations)
	from, to := interior(equations)
	for i, e := range equations {
		r.interleave(equations[i:i+1], e.Dst.Start, from, tileSize)
	}
	r.interleave(equations, from, to, tileSize)
	for i, e := range equations {
		r.interleave(equations[i:i+1], to, e.Dst.end(), tileSize)
	}
}

func (r *Routine) noteReads(equations []Equation) {
	for _, e := range equations {
		for _, t := range e.Sources {
			if t.Length > 0 {
				r.Reads = append(r.Reads, t.under(e.Dst))
			}
		}
	}
}

// interior returns the part of the axis where all terms are present, if any.
func interior(equations []Equation) (from, to int) {
	from, to = math.MinInt, math.MaxInt
	for _, e := range equations {
		from, to = max(from, e.Dst.Start), min(to, e.Dst.end())
		for _, t := range e.Sources {
			if t.Length > 0 {
				from, to = max(from, t.Start), min(to, t.end())
			}
		}
	}
	return from, max(from, to)
}

// interleave adds equations that take turns along a part of the axis, each
// advancing by step bytes.
func (r *Routine) interleave(equations []Equation, from, to, step int) {
	for from < to {
		// Take what is present at from, up to where that next changes.
		next := to
		present := func(t Term) bool {
			if from < t.Start {
				next = min(next, t.Start)
			} else if from < t.end() {
				next = min(next, t.end())
			}
			return t.Start <= from && from < t.end()
		}
		var sums []asm.Sum
		xors := 0
		for _, e := range equations {
			if !present(e.Dst) {
				continue
			}
			sum := asm.Sum{Dst: e.Dst.place(from), Sources: make([]asm.Place, 0, len(e.Sources))}
			for _, t := range e.Sources {
				if present(t) {
					sum.Sources = append(sum.Sources, t.place(from))
				}
			}
			sums, xors = append(sums, sum), xors+max(0, len(sum.Sources)-1)
		}
		r.last().program.Loop(next-from, step, sums...)
		r.XORs += xors * (next - from)
		from = next
	}
}
