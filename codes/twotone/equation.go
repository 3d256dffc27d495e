package twotone

import (
	"slices"

	"sxfs/codes"
	"sxfs/codes/internal/shift"
)

// sequence returns all that a column has in one codeword.
func (c *Code) sequence(column int) codes.Range {
	return codes.Range{Column: column, Length: c.sizes[column]}
}

func (c *Code) dataSequences() []codes.Range {
	sequences := make([]codes.Range, c.data)
	for column := range sequences {
		sequences[column] = c.sequence(column)
	}
	return sequences
}

// isolate solves a parity row for a range of one codeword of a column in it.
func (c *Code) isolate(row int, r codes.Range) shift.Equation {
	terms := append(shift.Terms(c.dataSequences(), c.shifts[row]), shift.Term{Range: c.sequence(c.data + row)})
	i := min(r.Column, c.data)
	dst := shift.Term{Range: r, Start: terms[i].Start + r.Offset}
	return shift.Equation{Dst: dst, Sources: slices.Delete(terms, i, i+1)}
}
