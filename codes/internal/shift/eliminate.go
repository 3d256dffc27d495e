package shift

import (
	"slices"

	"sxfs/codes"
	"sxfs/codes/internal/fused"
)

// A Row is a known sum of shifted sequences, and the one that it is to solve.
type Row struct {
	Shifts []int
	Solves int
	// Window holds the part of the sum that lies level with that sequence, which
	// is all that is needed. To solve in place, it is that sequence's own range.
	Window codes.Range
}

// Eliminate adds the solving of one sequence from each row. The other sequences
// are known. From row to row, Solves must rise and the slope must fall.
//
// There are two passes. The first fills each unknown sequence with its window,
// less the known sequences. That leaves the sequence itself plus shifted copies
// of the other unknown ones. The second takes those out, a word of each in turn.
// Each lags behind the one before by just enough that every word to be taken
// out has been solved already. Where a fused.Chain fits, it does both at once.
func (r *Routine) Eliminate(wordSize int, sequences []codes.Range, rows []Row) {
	var subtract, untangle []Equation
	var links []fused.Link
	lag, from, to := 0, 0, 0
	for i, row := range rows {
		if i > 0 {
			lag += row.Shifts[row.Solves] - row.Shifts[rows[i-1].Solves]
		}
		known, unknown := []Term{{row.Window, lag}}, []Term(nil)
		for j, sequence := range sequences {
			t := Term{sequence, lag + row.Shifts[j] - row.Shifts[row.Solves]}
			if slices.ContainsFunc(rows, func(other Row) bool { return other.Solves == j }) {
				unknown = append(unknown, t)
			} else if t.Length > 0 {
				known = append(known, t)
			}
		}
		dst := unknown[i]
		if len(known) > 1 || known[0] != dst {
			subtract = append(subtract, Equation{dst, known})
		}
		untangle = append(untangle, Equation{dst, slices.Concat([]Term{dst}, unknown[:i], unknown[i+1:])})
		links = append(links, fused.Link{Known: fusedTerms(known), Unknown: fusedTerms(unknown)})
		from, to = min(from, lag), max(to, dst.end())
	}

	r.stages = append(r.stages, stage{})
	if len(subtract) > 0 {
		r.Add(subtract...)
	}
	if len(untangle) > 1 {
		r.interleave(untangle, from, to, wordSize)
	}
	r.stages[len(r.stages)-1].chain = fused.NewChain(wordSize, links)
}

func fusedTerms(terms []Term) []fused.Term {
	converted := make([]fused.Term, len(terms))
	for i, t := range terms {
		converted[i] = fused.Term{Place: t.place(t.Start), Start: t.Start, Length: t.Length}
	}
	return converted
}
