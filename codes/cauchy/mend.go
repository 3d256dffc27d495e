package cauchy

import (
	"slices"

	"sxfs/codes"
	"sxfs/codes/internal/check"
	"sxfs/codes/internal/ranges"
)

// Mend recomputes erased ranges and returns the parts that it could not, sorted
// and merged: those in codewords where more than Parity columns have erasures.
func (c *Code) Mend(columns [][]byte, erased []codes.Range) (left []codes.Range, err error) {
	if err := check.Erasures(c, columns, erased); err != nil {
		return nil, err
	}
	size := c.codewordSize()
	byCodeword := make([][]codes.Range, c.shape.Codewords)
	for _, r := range ranges.Merge(erased) {
		for codeword, piece := range ranges.Pieces(r, size) {
			byCodeword[codeword] = append(byCodeword[codeword], piece)
		}
	}
	spare := c.newCodeword()
	for codeword, pieces := range byCodeword {
		if len(pieces) > 0 && !c.mendCodeword(c.codeword(columns, codeword), spare, pieces) {
			for _, piece := range pieces {
				piece.Offset += codeword * size
				left = append(left, piece)
			}
		}
	}
	return ranges.Merge(left), nil
}

// mendCodeword takes sorted ranges, and reports whether it could mend them.
func (c *Code) mendCodeword(codeword, spare [][]byte, erased []codes.Range) bool {
	var lost []int
	for _, r := range erased {
		lost = append(lost, r.Column)
	}
	if lost = slices.Compact(lost); len(lost) > c.parity {
		return false
	}
	solved := c.solveAside(codeword, spare, lost)
	for _, r := range erased {
		copy(ranges.Bytes(codeword, r), ranges.Bytes(solved, r))
	}
	return true
}

// solveAside returns a codeword with some columns computed from the others. It
// puts those in spare, and leaves the original alone.
func (c *Code) solveAside(codeword, spare [][]byte, lost []int) [][]byte {
	solved := slices.Clone(codeword)
	for _, column := range lost {
		solved[column] = spare[column]
	}
	c.run(c.solver(lost), solved, 0, c.codewordSize())
	return solved
}

// codeword returns the part that each column has in a codeword.
func (c *Code) codeword(columns [][]byte, codeword int) [][]byte {
	parts := make([][]byte, len(columns))
	for i, column := range columns {
		parts[i] = column[codeword*c.codewordSize():][:c.codewordSize()]
	}
	return parts
}

func (c *Code) newCodeword() [][]byte {
	return slices.Collect(slices.Chunk(make([]byte, c.Width()*c.codewordSize()), c.codewordSize()))
}
