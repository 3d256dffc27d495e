package shiftxor

import (
	"slices"

	"sxfs/codes"
	"sxfs/codes/internal/check"
	"sxfs/codes/internal/shift"
)

// Decoder says how to get the message without reading the lost columns. It reads
// exactly as many bytes as the message has, and needs no other memory.
func (c *Code) Decoder(lost []int) (codes.Decoder, error) {
	survivors, err := check.Survivors(c, lost)
	if err != nil {
		return nil, err
	}
	unused := survivors[:c.data] // The plain columns come first.
	d := new(shift.Decoder)
	message := make([]codes.Range, c.data)
	var rows []shift.Row
	for i := range message {
		if c.shifts[i] == nil && !slices.Contains(lost, i) {
			message[i] = d.Fetch(c.whole(i))
			continue
		}
		steepest := unused[len(unused)-1]
		unused = unused[:len(unused)-1]
		message[i] = d.Fetch(shift.Part(c.whole(steepest), c.shifts[steepest][i], c.length))
		rows = append(rows, shift.Row{Shifts: c.shifts[steepest], Solves: i, Window: message[i]})
	}
	d.Eliminate(c.wordSize, message, rows)
	return d, nil
}
