package shift

import (
	"slices"

	"sxfs/codes"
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
// out has been solved already.
func (r *Routine) Eliminate(wordSize int, sequences []codes.Range, rows []Row) {
	var subtract, untangle []Equation
	lag, from, to := 0, 0, 0
	for i, row := range rows {
		if i > 0 {
			lag += row.Shifts[row.Solves] - row.Shifts[rows[i-1].Solves]
		}
		dst := Term{sequences[row.Solves], lag}
		known, unknown := Equation{dst, []Term{{row.Window, lag}}}, Equation{dst, []Term{dst}}
		for j, sequence := range sequences {
			t := Term{sequence, lag + row.Shifts[j] - row.Shifts[row.Solves]}
			if !slices.ContainsFunc(rows, func(other Row) bool { return other.Solves == j }) {
				known.Sources = append(known.Sources, t)
			} else if j != row.Solves {
				unknown.Sources = append(unknown.Sources, t)
			}
		}
		if len(known.Sources) > 1 || row.Window != dst.Range {
			subtract = append(subtract, known)
		}
		untangle = append(untangle, unknown)
		from, to = min(from, lag), max(to, dst.end())
	}
	if len(subtract) > 0 {
		r.Add(subtract...)
	}
	if len(untangle) > 1 {
		r.interleave(untangle, from, to, wordSize)
	}
}
