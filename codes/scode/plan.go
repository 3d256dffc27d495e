package scode

import (
	"slices"

	"sxfs/asm"
	"sxfs/codes"
	"sxfs/codes/internal/check"
	"sxfs/codes/internal/peel"
	"sxfs/codes/internal/ranges"
)

type plan struct {
	code    *Code
	reads   []codes.Range
	program interface{ Run(columns [][]byte) }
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
	program := new(asm.Program)
	missing, reads := ranges.Partition(ranges.Merge(want), lost)
	for w, cells := range c.windows(missing) {
		steps, sources := c.prune(c.schedules[lost[len(lost)-1]][lost[0]], cells)
		program.Loop(w.to-w.from, c.step(), c.sums(steps, w)...)
		for _, cell := range sources {
			reads = append(reads, c.rangeOf(cell, w))
		}
	}
	p := &plan{code: c, reads: ranges.Merge(reads), program: program}
	if len(missing) > 0 && len(lost) == parityColumns && c.coversSurvivors(p.reads) {
		// With every survivor at hand, all of both columns takes just one pass.
		p.program = c.decoders[lost[1]][lost[0]]()
	}
	return p, nil
}

// coversSurvivors reports whether merged ranges are all but two columns, whole.
func (c *Code) coversSurvivors(merged []codes.Range) bool {
	isPart := func(r codes.Range) bool { return r.Length < c.ColumnSize(r.Column) }
	return len(merged) == c.width-parityColumns && !slices.ContainsFunc(merged, isPart)
}

// step returns how much of each element a plan works on at a time. Little keeps
// it in the first-level cache for the second sum that needs it. A page does better
// if all elements share the same cache sets, or if they come from memory.
func (c *Code) step() int {
	if c.elementSize%blockSize == 0 || c.elementSize >= 16<<20/(c.width*c.rows) {
		return 4 * blockSize
	}
	return blockSize / 2
}

// sums returns what the steps compute in one window.
func (c *Code) sums(steps []peel.Step, w window) []asm.Sum {
	sums := make([]asm.Sum, len(steps))
	for i, step := range steps {
		sums[i] = asm.Sum{Dst: c.placeOf(step.Cell, w), Sources: make([]asm.Place, 0, c.width)}
		for _, cell := range c.members[step.Group] {
			if cell != step.Cell {
				sums[i].Sources = append(sums[i].Sources, c.placeOf(cell, w))
			}
		}
	}
	return sums
}

func (p *plan) Reads() []codes.Range { return slices.Clone(p.reads) }

func (p *plan) Run(columns [][]byte) error {
	if err := check.Columns(p.code, columns); err != nil {
		return err
	}
	p.program.Run(columns)
	return nil
}
