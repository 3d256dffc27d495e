package cauchy

import (
	"slices"

	"sxfs/codes"
	"sxfs/codes/internal/check"
	"sxfs/codes/internal/ranges"
)

type plan struct {
	code   *Code
	reads  []codes.Range
	solver *schedule
	spans  []codes.Range // the codewords to solve, as ranges of column 0
}

// Plan says how to get the wanted ranges without reading the lost columns. A
// lost range needs the codewords that it touches, from as many columns as hold data.
func (c *Code) Plan(lost []int, want []codes.Range) (codes.Plan, error) {
	lost, err := check.Request(c, lost, want)
	if err != nil {
		return nil, err
	}
	missing, reads := ranges.Partition(ranges.Merge(want), lost)
	p := &plan{code: c, spans: c.spans(missing)}
	if len(missing) > 0 {
		p.solver = c.solver(lost)
		for _, column := range c.sources(lost) {
			for _, span := range p.spans {
				reads = append(reads, ranges.Span(column, span.Offset, ranges.End(span)))
			}
		}
	}
	p.reads = ranges.Merge(reads)
	return p, nil
}

// spans returns the codewords that ranges touch, as merged ranges of column 0.
func (c *Code) spans(list []codes.Range) []codes.Range {
	spans, size := make([]codes.Range, len(list)), c.codewordSize()
	for i, r := range list {
		first, end := ranges.Touched(r, size, 0, size)
		spans[i] = ranges.Span(0, first*size, end*size)
	}
	return ranges.Merge(spans)
}

func (p *plan) Reads() []codes.Range { return slices.Clone(p.reads) }

func (p *plan) Run(columns [][]byte) error {
	if err := check.Columns(p.code, columns); err != nil {
		return err
	}
	for _, span := range p.spans {
		p.code.run(p.solver, columns, span.Offset, ranges.End(span))
	}
	return nil
}
