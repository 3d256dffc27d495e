package scode

import (
	"slices"

	"sxfs/codes"
	"sxfs/codes/internal/check"
	"sxfs/codes/internal/peel"
	"sxfs/codes/internal/ranges"
)

type plan struct {
	code  *Code
	reads []codes.Range
	tasks []task
}

// A task is what a plan does in one window.
type task struct {
	window window
	steps  []peel.Step
}

// Plan says how to get the wanted ranges without reading the lost columns.
//
// A part of an element needs only the same part of others: of one group if one
// column is lost, and of the chain that leads to it if two are. A single lost
// column that is wanted whole is rebuilt from the fewest elements possible.
func (c *Code) Plan(lost []int, want []codes.Range) (codes.Plan, error) {
	lost, err := check.Request(c, lost, want)
	if err != nil {
		return nil, err
	}
	p := &plan{code: c}
	missing, reads := ranges.Partition(ranges.Merge(want), lost)
	for w, cells := range c.windows(missing) {
		steps, sources := c.prune(c.schedules[lost[len(lost)-1]][lost[0]], cells)
		p.tasks = append(p.tasks, task{w, steps})
		for _, cell := range sources {
			reads = append(reads, c.rangeOf(cell, w))
		}
	}
	p.reads = ranges.Merge(reads)
	return p, nil
}

func (p *plan) Reads() []codes.Range { return slices.Clone(p.reads) }

func (p *plan) Run(columns [][]byte) error {
	if err := check.Columns(p.code, columns); err != nil {
		return err
	}
	for _, t := range p.tasks {
		p.code.solve(columns, t.steps, t.window)
	}
	return nil
}
