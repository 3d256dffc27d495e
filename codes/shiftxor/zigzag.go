package shiftxor

import (
	"sxfs/codes"
	"sxfs/codes/internal/check"
	"sxfs/codes/internal/peel"
	"sxfs/codes/internal/shift"
)

// Zigzag is the classic decoder, and the baseline for Decoder. It solves any
// coded word that has one unknown left, until there is none. It reads whole
// columns, and needs working memory and a schedule that grow with the message.
func (c *Code) Zigzag(lost []int) (codes.Decoder, error) {
	survivors, err := check.Survivors(c, lost)
	if err != nil {
		return nil, err
	}
	d := new(shift.Decoder)
	solved := d.Spare(c.MessageSize())
	message := shift.Split(solved, c.data)

	// A cell is a word of the message, and a group is a word that was fetched.
	groups := make([][]int, c.MessageSize()/c.wordSize)
	var members [][]int
	var sums []codes.Range
	for _, column := range survivors[:c.data] {
		first, fetched := len(sums), d.Fetch(c.whole(column))
		sums = append(sums, shift.Split(fetched, fetched.Length/c.wordSize)...)
		members = append(members, make([][]int, len(sums)-first)...)
		for _, t := range c.terms(column, message) {
			for at := 0; at < t.Length; at += c.wordSize {
				cell, group := (t.Offset+at)/c.wordSize, first+(t.Start+at)/c.wordSize
				groups[cell], members[group] = append(groups[cell], group), append(members[group], cell)
			}
		}
	}
	cells := make([]int, len(groups))
	for i := range cells {
		cells[i] = i
	}
	steps, _ := peel.Order(cells, len(sums), func(cell int) []int { return groups[cell] })

	words := shift.Split(solved, len(cells))
	for _, step := range steps {
		sources := []shift.Term{{Range: sums[step.Group]}}
		for _, cell := range members[step.Group] {
			if cell != step.Cell {
				sources = append(sources, shift.Term{Range: words[cell]})
			}
		}
		d.Add(shift.Equation{Dst: shift.Term{Range: words[step.Cell]}, Sources: sources})
	}
	d.Add(shift.Equation{Dst: shift.Term{Range: shift.Message(solved.Length)}, Sources: []shift.Term{{Range: solved}}})
	return d, nil
}
