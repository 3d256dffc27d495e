package twotone

import (
	"slices"

	"sxfs/codes"
	"sxfs/codes/internal/check"
	"sxfs/codes/internal/ranges"
	"sxfs/codes/internal/shift"
)

type plan struct {
	code  *Code
	reads []codes.Range
	tasks []task
}

// A task is a routine and the codeword to run it on.
type task struct {
	codeword int
	routine  *shift.Routine
}

// Plan says how to get the wanted ranges without reading the lost columns.
//
// With one data column lost, a range needs about as much of one parity column
// and of each other data column. With more lost, it needs the whole of every
// codeword that it touches.
//
// If words are multiples of 4 KiB, which a disk can skip, whole codewords of one
// lost data column are rebuilt from a mix of parity rows. That reads less.
func (c *Code) Plan(lost []int, want []codes.Range) (codes.Plan, error) {
	lost, err := check.Request(c, lost, want)
	if err != nil {
		return nil, err
	}
	p := &plan{code: c}
	missing, reads := ranges.Partition(ranges.Merge(want), lost)
	if len(missing) > 0 {
		l := c.newLoss(lost)
		for _, part := range c.byCodeword(missing) {
			for _, r := range c.recovery(l, part.ranges) {
				p.tasks = append(p.tasks, task{part.codeword, r})
				_, surviving := ranges.Partition(r.Reads, lost)
				reads = c.appendAbsolute(reads, part.codeword, surviving)
			}
		}
	}
	p.reads = ranges.Merge(reads)
	return p, nil
}

// recovery returns the routines that recover lost ranges of one codeword.
func (c *Code) recovery(l loss, want []codes.Range) []*shift.Routine {
	data, parity := ranges.Partition(want, l.data)
	var routines []*shift.Routine
	if len(parity) > 0 {
		// Lost parity is encoded again, last, and may need lost data for that.
		encoder := new(shift.Routine)
		for _, r := range parity {
			encoder.Add(c.isolate(r.Column-c.data, r))
		}
		needed, _ := ranges.Partition(encoder.Reads, l.data)
		data = ranges.Merge(append(data, needed...))
		routines = append(routines, encoder)
	}
	switch {
	case len(data) == 0:
		return routines
	case len(l.data) > 1, len(parity) == 0 && c.mixingPays(l, data):
		return slices.Insert(routines, 0, c.solver(l))
	default:
		repair := new(shift.Routine)
		for _, r := range data {
			repair.Add(c.isolate(l.rows[0], r))
		}
		return slices.Insert(routines, 0, repair)
	}
}

func (p *plan) Reads() []codes.Range { return slices.Clone(p.reads) }

func (p *plan) Run(columns [][]byte) error {
	if err := check.Columns(p.code, columns); err != nil {
		return err
	}
	if p.code.shape.Codewords == 1 {
		for _, t := range p.tasks {
			t.routine.Run(columns)
		}
		return nil
	}
	views := make([][]byte, 0, maxWidth)
	for _, t := range p.tasks {
		t.routine.Run(p.code.appendCodeword(views, columns, t.codeword))
	}
	return nil
}
