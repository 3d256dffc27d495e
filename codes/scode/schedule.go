package scode

import (
	"slices"

	"sxfs/codes/internal/peel"
)

// solveOne returns the steps that rebuild a column from the fewest elements.
//
// A diagonal and an anti-diagonal usually cross, and the element that they
// share is read once. So half of the rows take each slope, in pairs chosen to
// make the most crossings count (Algorithm 3 of the paper).
func (g *grid) solveOne(column int) []peel.Step {
	var steps []peel.Step
	use := func(s slope, row int) {
		steps = append(steps, peel.Step{Cell: g.cell(column, row), Group: g.group(s, column, row)})
	}

	var pairs [][2]int
	if p, c := g.prime(), g.unshortened(column); c == 0 {
		for row := range g.rows / 2 {
			pairs = append(pairs, [2]int{row, g.rows - 1 - row})
		}
	} else {
		use(diagonal, c-1) // The two parity elements have no choice.
		use(antiDiagonal, p-1-c)
		for odd := 3; odd < p-1; odd += 2 {
			pairs = append(pairs, [2]int{odd*c%p - 1, (p-odd)*c%p - 1})
		}
	}

	if len(pairs)%2 == 1 {
		// The paper leaves the order open; the other one reads more at some widths.
		use(diagonal, pairs[0][0])
		use(antiDiagonal, pairs[0][1])
		pairs = pairs[1:]
	}
	for i, pair := range pairs {
		s := diagonal
		if i >= len(pairs)/2 {
			s = antiDiagonal
		}
		use(s, pair[0])
		use(s, pair[1])
	}
	return steps
}

// solveTwo returns the steps that rebuild two columns. They form up to four
// chains, each zigzagging between the columns until it ends at a parity.
func (g *grid) solveTwo(a, b int) []peel.Step {
	var cells []int
	for row := range g.rows {
		cells = append(cells, g.cell(a, row), g.cell(b, row))
	}
	steps, _ := g.peel(cells)
	return steps
}

func (g *grid) peel(unknown []int) (steps []peel.Step, left []int) {
	return peel.Order(unknown, len(g.members), func(cell int) []int { return g.groups[cell] })
}

// prune returns the steps of a schedule that the wanted cells depend on, and
// the cells that these steps read but do not solve.
func (g *grid) prune(schedule []peel.Step, wanted []int) (steps []peel.Step, reads []int) {
	var needed [maxWidth * maxWidth]bool
	for _, cell := range wanted {
		needed[cell] = true
	}
	for _, step := range slices.Backward(schedule) {
		if needed[step.Cell] {
			steps = append(steps, step)
			for _, cell := range g.members[step.Group] {
				needed[cell] = true
			}
			needed[step.Cell] = false
		}
	}
	slices.Reverse(steps)
	for cell := range g.groups {
		if needed[cell] {
			reads = append(reads, cell)
		}
	}
	return steps, reads
}
