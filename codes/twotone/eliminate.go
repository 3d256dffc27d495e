package twotone

import (
	"slices"

	"sxfs/codes"
)

// A columnSet is a set of columns that can be a map's key.
type columnSet [maxWidth / 8]byte

// A loss is a set of lost columns, and the rows that make up for it.
type loss struct {
	all  columnSet
	data []int // the lost data columns, rising
	rows []int // a surviving parity row for each of them, falling
}

// newLoss takes at most as many sorted columns as there are parity rows. It
// prefers the rows that shift least.
func (c *Code) newLoss(lost []int) loss {
	var l loss
	for _, column := range lost {
		l.all[column/8] |= 1 << (column % 8)
		if column < c.data {
			l.data = append(l.data, column)
		}
	}
	for row := range c.parity {
		if !slices.Contains(lost, c.data+row) {
			l.rows = append(l.rows, row)
		}
	}
	slices.SortStableFunc(l.rows, func(a, b int) int { return c.sizes[c.data+a] - c.sizes[c.data+b] })
	l.rows = l.rows[:min(len(l.rows), len(l.data))]
	slices.Sort(l.rows)
	slices.Reverse(l.rows)
	return l
}

// solver returns the routine that solves all lost data of a codeword.
func (c *Code) solver(l loss) *routine {
	solver, ok := c.solvers.Get(l.all)
	if !ok {
		solver = c.newSolver(l)
		c.solvers.Add(l.all, solver)
	}
	return solver
}

// newSolver compiles the in-place elimination, which has two passes.
//
// The first fills each lost column with its row's parity, less the surviving
// data. That leaves the column itself plus shifted copies of the other lost
// ones. The second takes those out, a word of each column in turn. Each column
// lags behind the one before by just enough that every word to be taken out
// has been solved already.
func (c *Code) newSolver(l loss) *routine {
	var subtract, untangle []equation
	lag, first, last := 0, 0, 0
	for i, column := range l.data {
		row := l.rows[i]
		if i > 0 {
			lag += c.shifts[row][column] - c.shifts[row][l.data[i-1]]
			first, last = min(first, lag), max(last, lag)
		}
		e := c.isolate(row, codes.Range{Column: column, Length: c.dataSize()})
		known := equation{dst: e.dst, from: e.from, to: e.to}
		dst := term{column, lag}
		unknown := equation{dst, []term{dst}, lag, lag + c.dataSize()}
		for _, t := range e.sources {
			if slices.Contains(l.data, t.column) {
				unknown.sources = append(unknown.sources, term{t.column, t.start - e.dst.start + lag})
			} else {
				known.sources = append(known.sources, t)
			}
		}
		subtract, untangle = append(subtract, known), append(untangle, unknown)
	}
	solver := &routine{sizes: c.sizes}
	solver.addIndependent(subtract...)
	solver.addInterleaved(untangle, first, last+c.dataSize(), c.shape.WordSize)
	return solver
}
