package regenerating

import (
	"slices"

	"sxfs/codes"
	"sxfs/codes/internal/check"
	"sxfs/codes/internal/shift"
)

// Decoder says how to get the message without reading the lost columns.
//
// An MBR code reads exactly as many bytes as the message has, and needs no other
// memory. An MSR code reads whole columns, and keeps working memory of about
// three times their size.
func (c *Code) Decoder(lost []int) (codes.Decoder, error) {
	survivors, err := check.Survivors(c, lost)
	if err != nil {
		return nil, err
	}
	from := survivors[:c.needed]
	slices.Reverse(from)
	if c.minimumStorage {
		return c.newMSRDecoder(from), nil
	}
	return c.newMBRDecoder(from), nil
}

// solve adds the solving of the first sequences, one for each of some columns of
// the code, falling. The function window says where the i-th has its window.
func (c *Code) solve(r *shift.Routine, sequences []codes.Range, from []int, window func(i int) codes.Range) {
	rows := make([]shift.Row, len(from))
	for i, column := range from {
		rows[i] = shift.Row{Shifts: c.shifts(column, len(sequences)), Solves: i, Window: window(i)}
	}
	r.Eliminate(c.wordSize, sequences, rows)
}

// window returns the part of a column's sum that solves the i-th sequence in it.
func (c *Code) window(sum codes.Range, column, i, length int) codes.Range {
	return shift.Part(sum, column*i*c.wordSize, length)
}
