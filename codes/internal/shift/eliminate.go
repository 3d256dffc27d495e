package shift

import (
	"slices"

	"sxfs/asm"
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

// A link is a row laid along the axis of the elimination. Its terms add up to zero.
type link struct {
	known   []Term // the window first
	unknown []Term // by row
}

// Eliminate adds the solving of one sequence from each row. The other sequences
// are known. From row to row, Solves must rise and the slope must fall.
//
// A word of an unknown sequence is that of its window, less the known sequences
// and the other unknown ones. The rows take turns, a word at a time. Each lags
// behind the one before by just enough that every word to be taken out has been
// solved already.
func (r *Routine) Eliminate(wordSize int, sequences []codes.Range, rows []Row) {
	links := newLinks(sequences, rows)
	if len(links) > 0 && fused.HasChain(wordSize, len(links), len(links[0].known)) {
		r.solveInOnePass(wordSize, links)
	} else {
		r.solveInTwoPasses(wordSize, links)
	}
}

func newLinks(sequences []codes.Range, rows []Row) []link {
	links, lag := make([]link, len(rows)), 0
	for i, row := range rows {
		if i > 0 {
			lag += row.Shifts[row.Solves] - row.Shifts[rows[i-1].Solves]
		}
		l := link{known: []Term{{row.Window, lag}}}
		for j, sequence := range sequences {
			t := Term{sequence, lag + row.Shifts[j] - row.Shifts[row.Solves]}
			if slices.ContainsFunc(rows, func(other Row) bool { return other.Solves == j }) {
				l.unknown = append(l.unknown, t)
			} else if t.Length > 0 {
				l.known = append(l.known, t)
			}
		}
		links[i] = l
	}
	return links
}

// solve returns the equation that takes the other unknown sequences out of the
// sum of some terms, to leave the i-th.
func (l link) solve(i int, terms ...Term) Equation {
	return Equation{l.unknown[i], slices.Concat(terms, l.unknown[:i], l.unknown[i+1:])}
}

// solveInTwoPasses first fills each unknown sequence with its known terms, which
// it can do in long steps, and leaves only the rest to go word by word.
func (r *Routine) solveInTwoPasses(wordSize int, links []link) {
	var subtract, untangle []Equation
	for i, l := range links {
		dst := l.unknown[i]
		if len(l.known) > 1 || l.known[0] != dst {
			subtract = append(subtract, Equation{dst, l.known})
		}
		untangle = append(untangle, l.solve(i, dst))
	}
	if len(subtract) > 0 {
		r.Add(subtract...)
	}
	if len(untangle) > 1 {
		from, to := extent(untangle)
		r.interleave(untangle, from, to, wordSize)
	}
}

// solveInOnePass has a fused.Chain take all but the edges, where terms are missing.
func (r *Routine) solveInOnePass(wordSize int, links []link) {
	equations := make([]Equation, len(links))
	for i, l := range links {
		equations[i] = l.solve(i, l.known...)
		r.noteReads([]Equation{{l.unknown[i], l.known}})
	}
	from, to := extent(equations)
	start, end := interior(equations)
	if length := (end - start) / fused.ChainTile * fused.ChainTile; length > 0 {
		r.interleave(equations, from, start, wordSize)
		chain := make([]fused.Link, len(links))
		for i, l := range links {
			chain[i] = fused.Link{Known: places(l.known, start), Unknown: places(l.unknown, start)}
			r.XORs += (len(equations[i].Sources) - 1) * length
		}
		r.last().chain, from = fused.NewChain(length, chain), start+length
	}
	r.interleave(equations, from, to, wordSize)
}

// extent returns the part of the axis that holds the results. The first starts at 0.
func extent(equations []Equation) (from, to int) {
	for _, e := range equations {
		from, to = min(from, e.Dst.Start), max(to, e.Dst.end())
	}
	return from, to
}

func places(terms []Term, at int) []asm.Place {
	list := make([]asm.Place, len(terms))
	for i, t := range terms {
		list[i] = t.place(at)
	}
	return list
}
