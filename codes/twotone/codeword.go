package twotone

import (
	"cmp"
	"slices"

	"sxfs/codes"
	"sxfs/codes/internal/ranges"
)

// appendCodeword appends to views the part that each column has in a codeword.
func (c *Code) appendCodeword(views, columns [][]byte, codeword int) [][]byte {
	for i, column := range columns {
		views = append(views, column[codeword*c.sizes[i]:][:c.sizes[i]])
	}
	return views
}

// A part is ranges of one codeword, with offsets counted from its start.
type part struct {
	codeword int
	ranges   []codes.Range
}

// byCodeword splits ranges among the codewords that they touch, keeping their order.
func (c *Code) byCodeword(list []codes.Range) []part {
	var parts []part
	for _, r := range list {
		for codeword, piece := range ranges.Pieces(r, c.sizes[r.Column]) {
			i, found := slices.BinarySearchFunc(parts, codeword, func(p part, codeword int) int {
				return cmp.Compare(p.codeword, codeword)
			})
			if !found {
				parts = slices.Insert(parts, i, part{codeword: codeword})
			}
			parts[i].ranges = append(parts[i].ranges, piece)
		}
	}
	return parts
}

// appendAbsolute appends ranges of one codeword to list, with their offsets
// counted from the start of the column.
func (c *Code) appendAbsolute(list []codes.Range, codeword int, relative []codes.Range) []codes.Range {
	for _, r := range relative {
		r.Offset += codeword * c.sizes[r.Column]
		list = append(list, r)
	}
	return list
}
