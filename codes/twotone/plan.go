package twotone

import (
	"slices"

	"sxfs/codes"
	"sxfs/codes/internal/check"
	"sxfs/codes/internal/ranges"
)

type plan struct {
	code  *Code
	reads []codes.Range
	tasks []task
}

// A task is a routine and the codeword to run it on.
type task struct {
	codeword int
	routine  *routine
}

// Plan says how to get the wanted ranges without reading the lost columns.
//
// With one data column lost, a range needs about as much of one parity column
// and of each other data column. With more lost, it needs the whole of every
// codeword that it touches.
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
				_, surviving := ranges.Partition(r.reads, lost)
				reads = c.appendAbsolute(reads, part.codeword, surviving)
			}
		}
	}
	p.reads = ranges.Merge(reads)
	return p, nil
}

// recovery returns the routines that recover lost ranges of one codeword.
func (c *Code) recovery(l loss, want []codes.Range) []*routine {
	data, parity := ranges.Partition(want, l.data)
	var routines []*routine
	if len(parity) > 0 {
		// Lost parity is encoded again, last, and may need lost data for that.
		encoder := &routine{sizes: c.sizes}
		for _, r := range parity {
			encoder.addIndependent(c.isolate(r.Column-c.data, r))
		}
		needed, _ := ranges.Partition(encoder.reads, l.data)
		data = ranges.Merge(append(data, needed...))
		routines = append(routines, encoder)
	}
	switch {
	case len(data) == 0:
		return routines
	case len(l.data) > 1:
		return slices.Insert(routines, 0, c.solver(l))
	default:
		repair := &routine{sizes: c.sizes}
		for _, r := range data {
			repair.addIndependent(c.isolate(l.rows[0], r))
		}
		return slices.Insert(routines, 0, repair)
	}
}

func (p *plan) Reads() []codes.Range { return slices.Clone(p.reads) }

func (p *plan) Run(columns [][]byte) error {
	if err := check.Columns(p.code, columns); err != nil {
		return err
	}
	views := make([][]byte, 0, maxWidth)
	for _, t := range p.tasks {
		t.routine.program.Run(p.code.appendCodeword(views, columns, t.codeword))
	}
	return nil
}
