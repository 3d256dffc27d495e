package scode

import (
	"bytes"

	"sxfs/codes"
	"sxfs/codes/internal/check"
	"sxfs/codes/internal/suspect"
)

// Locate names the one wrong column, or returns codes.NoColumn if all groups
// XOR to zero. Two wrong columns usually give codes.ErrUncorrectable, but can
// look like one.
func (c *Code) Locate(columns [][]byte) (int, error) {
	if err := check.Columns(c, columns); err != nil {
		return codes.NoColumn, err
	}
	wrong := codes.NoColumn
	syndromes := make([][]byte, len(c.members))
	scratch := make([]byte, len(syndromes)*min(blockSize, c.elementSize))
	for block := range (window{0, c.elementSize}).blocks() {
		size, clean := block.to-block.from, true
		for group := range syndromes {
			syndromes[group] = scratch[group*size:][:size]
			c.sumGroup(syndromes[group], columns, group, noCell, block)
			clean = clean && suspect.IsZero(syndromes[group])
		}
		if clean {
			continue
		}
		column := c.blame(syndromes)
		if column == codes.NoColumn || wrong != codes.NoColumn && wrong != column {
			return codes.NoColumn, codes.ErrUncorrectable
		}
		wrong = column
	}
	return wrong, nil
}

// Correct is Locate, and also mends the column that it names.
func (c *Code) Correct(columns [][]byte) (int, error) { return suspect.Correct(c, columns) }

// blame returns the column that explains non-zero syndromes. At most one does.
func (g *grid) blame(syndromes [][]byte) int {
	for column := range g.width {
		if g.explains(column, syndromes) {
			return column
		}
	}
	return codes.NoColumn
}

// explains reports whether an error in one column gives these syndromes.
func (g *grid) explains(column int, syndromes [][]byte) bool {
	// The groups through the imaginary row miss the column, so they must be
	// clean. Algorithm 2 of the paper omits this, and can blame a healthy column.
	for _, s := range []slope{diagonal, antiDiagonal} {
		if group := g.group(s, column, g.rows); group != noGroup && !suspect.IsZero(syndromes[group]) {
			return false
		}
	}
	// The error in a data element shows alike in both of its groups.
	for row := range g.rows {
		cell := g.cell(column, row)
		if groups := g.groups[cell]; !g.isParity(cell) && !bytes.Equal(syndromes[groups[0]], syndromes[groups[1]]) {
			return false
		}
	}
	return true
}
