package scode

// A slope is the direction of a line of cells through the grid.
type slope int

const (
	diagonal     slope = 1
	antiDiagonal slope = -1
)

// noGroup stands for line p-1 of either slope, which has no parity.
const noGroup = -1

// A grid says which cells are in which groups. Cells are numbered down each
// stored column in turn; groups are the diagonals, then the anti-diagonals.
type grid struct {
	width, rows int
	groups      [][]int // of each cell: two for data, one for parity
	members     [][]int // of each group
}

func newGrid(width int) grid {
	g := grid{width: width, rows: Rows(width)}
	g.groups = make([][]int, width*g.rows)
	g.members = make([][]int, 2*g.rows)
	for cell := range g.groups {
		for _, s := range []slope{diagonal, antiDiagonal} {
			if group := g.group(s, cell/g.rows, cell%g.rows); group != noGroup {
				g.groups[cell] = append(g.groups[cell], group)
				g.members[group] = append(g.members[group], cell)
			}
		}
	}
	return g
}

func (g *grid) prime() int { return g.rows + 1 }

// unshortened returns the number that a stored column has in the full code.
func (g *grid) unshortened(column int) int { return column + g.prime() - g.width }

func (g *grid) cell(column, row int) int { return column*g.rows + row }

func (g *grid) isParity(cell int) bool { return len(g.groups[cell]) == 1 }

// group returns the group of one slope that passes through a row of a stored
// column. The row may be p-1, the imaginary row of zeros below the array.
func (g *grid) group(s slope, column, row int) int {
	p := g.prime()
	line := (row + int(s)*g.unshortened(column) + p) % p
	switch {
	case line == p-1:
		return noGroup
	case s == diagonal:
		return line
	default:
		return g.rows + line
	}
}
