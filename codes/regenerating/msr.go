package regenerating

import (
	"slices"

	"sxfs/codes"
	"sxfs/codes/internal/shift"
)

// NewMSR returns a minimum-storage code: but for the shifts, it stores no more
// than Reed-Solomon. Of its width columns, at most 24, any needed give back the
// message and any 2*needed-2 repair another. So needed must be at least 2, and
// width at least 2*needed-1.
//
// With k needed, the message has k(k-1) sequences and a column has k-1.
func NewMSR(width, needed int, shape Shape) (*Code, error) {
	c, err := newCode(width, needed, 2*needed-2, shape)
	if err != nil {
		return nil, err
	}
	// The matrix is one symmetric block, S, above another, T.
	c.minimumStorage = true
	size := needed - 1
	c.newMatrix(size)
	c.placeTriangle(0, size)
	c.placeTriangle(size, size)
	c.compileEncoder()
	return c, nil
}

// A pair is two columns of the code, the later one first.
type pair [2]int

// newMSRDecoder writes φi for the shifts of column i over one block. That column
// holds φi S, plus φi T shifted. Combined by φj it gives φi S φj plus φi T φj
// shifted; and by symmetry, column j gives the same two with another shift. So
// each pair of columns separates S from T, and these are then solved apart.
func (c *Code) newMSRDecoder(from []int) *shift.Decoder {
	d, size := new(shift.Decoder), len(c.matrix)
	stored := map[int][]codes.Range{}
	for _, column := range from {
		stored[column] = shift.Split(d.Fetch(codes.Range{Column: column, Length: c.ColumnSize(column)}), size)
	}
	products := [2]map[pair]codes.Range{{}, {}} // of S and of T
	for n, i := range from {
		for _, j := range from[n+1:] {
			p, length := pair{i, j}, c.length+(i+j)*(size-1)*c.wordSize
			both := []codes.Range{d.Spare(length), d.Spare(length)}
			var rows []shift.Row
			for block, column := range p {
				shifts := shift.Slope(2, column*size*c.wordSize)
				d.Add(shift.Equation{
					Dst:     shift.Term{Range: both[block], Start: shifts[block]},
					Sources: shift.Terms(stored[column], c.shifts(p[1-block], size)),
				})
				rows = append(rows, shift.Row{Shifts: shifts, Solves: block, Window: both[block]})
				products[block][p] = both[block]
			}
			d.Eliminate(c.wordSize, both, rows)
		}
	}
	for block := range products {
		c.solveBlock(d, block*size, from, products[block])
	}
	return d
}

// solveBlock solves the block B that starts at row top from all φi B φj: first
// each φi B, and from those B itself.
func (c *Code) solveBlock(d *shift.Decoder, top int, from []int, products map[pair]codes.Range) {
	size := len(c.matrix)
	halves := make([][]codes.Range, size)
	for n, i := range from[:size] {
		length := c.length + i*(size-1)*c.wordSize
		halves[n] = shift.Split(d.Spare(size*length), size)
		others := slices.Concat(from[:n], from[n+1:])
		c.solve(&d.Routine, halves[n], others, func(row int) codes.Range {
			j := others[row]
			return c.window(products[pair{max(i, j), min(i, j)}], j, row, length)
		})
	}
	for column := range slices.Backward(c.matrix) {
		entries := c.entries(shift.Message(c.MessageSize()), column)[top:][:size]
		c.solve(&d.Routine, entries, from[:column+1], func(row int) codes.Range {
			return c.window(halves[row][column], from[row], row, c.length)
		})
	}
}
