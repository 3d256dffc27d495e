package twotone

import (
	"slices"

	"sxfs/codes/internal/shift"
)

// A columnSet is a set of columns that can be a map's key.
type columnSet [maxWidth / 8]byte

// A loss is a set of lost columns, and the rows that make up for it.
type loss struct {
	all       columnSet
	data      []int // the lost data columns, rising
	rows      []int // a surviving parity row for each of them, falling
	surviving []int // all surviving parity rows, rising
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
			l.surviving = append(l.surviving, row)
		}
	}
	l.rows = slices.Clone(l.surviving)
	slices.SortStableFunc(l.rows, func(a, b int) int { return c.sizes[c.data+a] - c.sizes[c.data+b] })
	l.rows = l.rows[:min(len(l.rows), len(l.data))]
	slices.Sort(l.rows)
	slices.Reverse(l.rows)
	return l
}

// solver returns the routine that solves all lost data of a codeword.
func (c *Code) solver(l loss) *shift.Routine {
	solver, ok := c.solvers.Get(l.all)
	if !ok {
		solver = c.newSolver(l)
		c.solvers.Add(l.all, solver)
	}
	return solver
}

func (c *Code) newSolver(l loss) *shift.Routine {
	if len(l.data) == 1 {
		return c.newMixedSolver(l)
	}
	rows := make([]shift.Row, len(l.data))
	for i, column := range l.data {
		shifts := c.shifts[l.rows[i]]
		window := shift.Part(c.sequence(c.data+l.rows[i]), shifts[column], c.dataSize())
		rows[i] = shift.Row{Shifts: shifts, Solves: column, Window: window}
	}
	solver := new(shift.Routine)
	solver.Eliminate(c.shape.WordSize, c.dataSequences(), rows)
	return solver
}
