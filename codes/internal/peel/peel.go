// Package peel finds an order in which to solve erased cells.
//
// A group is a set of cells that XOR to zero. If just one of them is unknown,
// it is the XOR of the others; solving it may leave other groups with just one.
package peel

// A Step solves a cell from the other cells of a group.
type Step struct {
	Cell, Group int
}

// Order returns steps that solve as many of the unknown cells as peeling can,
// and the cells that are left, in their first order. Cells are small distinct
// numbers, and groups are numbered from zero. The function groupsOf lists the
// groups that a cell is in; it may reuse its result.
func Order(unknown []int, groups int, groupsOf func(cell int) []int) (steps []Step, left []int) {
	// When a group is down to one unknown cell, the XOR of indices names it.
	tallies := make([]struct{ count, indices int32 }, groups)
	for i, cell := range unknown {
		for _, group := range groupsOf(cell) {
			tallies[group].count++
			tallies[group].indices ^= int32(i)
		}
	}
	var ready []int
	for group, tally := range tallies {
		if tally.count == 1 {
			ready = append(ready, group)
		}
	}

	steps = make([]Step, 0, len(unknown))
	solved := make([]bool, len(unknown))
	for len(ready) > 0 {
		group := ready[len(ready)-1]
		ready = ready[:len(ready)-1]
		if tallies[group].count != 1 {
			continue // Another group got to its cell first.
		}
		i := tallies[group].indices
		steps, solved[i] = append(steps, Step{Cell: unknown[i], Group: group}), true
		for _, other := range groupsOf(unknown[i]) {
			tallies[other].count--
			tallies[other].indices ^= i
			if tallies[other].count == 1 {
				ready = append(ready, other)
			}
		}
	}

	for i, cell := range unknown {
		if !solved[i] {
			left = append(left, cell)
		}
	}
	return steps, left
}
