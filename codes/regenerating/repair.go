package regenerating

import (
	"fmt"
	"slices"

	"sxfs/codes"
	"sxfs/codes/internal/check"
	"sxfs/codes/internal/scratch"
	"sxfs/codes/internal/shift"
)

// A Repair restores one column exactly. Each helper calls Send on its own column,
// and the receiver passes all their shares to Receive. Every side may make its
// own Repair, from the same arguments. It is safe for concurrent use.
type Repair struct {
	code      *Code
	lost      int
	helpers   []int
	senders   map[int]*shift.Routine // each runs on a column and its share
	receiver  shift.Routine          // runs on the shares, the column and working memory
	spare     scratch.Pool
	spareSize int
}

// Repair says how to restore a lost column from any Helpers others.
func (c *Code) Repair(lost int, helpers []int) (*Repair, error) {
	if len(helpers) < c.helpers {
		return nil, fmt.Errorf("%w: %d helpers, want %d", codes.ErrTooManyErasures, len(helpers), c.helpers)
	}
	all := slices.Compact(slices.Sorted(slices.Values(append([]int{lost}, helpers...))))
	if len(helpers) > c.helpers || len(all) <= len(helpers) || all[0] < 0 || all[len(all)-1] >= c.width {
		return nil, fmt.Errorf("%w: column %d from %v, want %d others among %d", codes.ErrShape, lost, helpers, c.helpers, c.width)
	}
	r := &Repair{code: c, lost: lost, helpers: slices.Clone(helpers), senders: map[int]*shift.Routine{}}
	falling := slices.Sorted(slices.Values(helpers))
	slices.Reverse(falling)
	for rank, helper := range falling {
		r.compileSender(helper, rank)
	}
	r.compileReceiver(falling)
	return r, nil
}

// compileSender combines a helper's sequences by the lost column's shifts, and
// keeps only the window that the receiver's elimination will use.
func (r *Repair) compileSender(helper, rank int) {
	c := r.code
	r.senders[helper] = new(shift.Routine)
	r.senders[helper].Add(shift.Equation{
		Dst:     shift.Term{Range: codes.Range{Column: 1, Length: r.ShareSize()}, Start: helper * rank * c.wordSize},
		Sources: shift.Terms(c.stored(0, helper), c.shifts(r.lost, len(c.matrix))),
	})
}

// compileReceiver solves the rows of the matrix, each combined by the lost
// column's shifts. By symmetry they are an MBR column's sequences; those of an
// MSR column are the sums of a row of S and one of T.
func (r *Repair) compileReceiver(falling []int) {
	c := r.code
	share := func(rank int) codes.Range {
		return codes.Range{Column: slices.Index(r.helpers, falling[rank]), Length: r.ShareSize()}
	}
	column := c.stored(c.helpers, r.lost)
	if !c.minimumStorage {
		c.solve(&r.receiver, column, falling, share)
		return
	}
	r.spareSize = c.helpers * r.ShareSize()
	rows := shift.Split(codes.Range{Column: c.helpers + 1, Length: r.spareSize}, c.helpers)
	c.solve(&r.receiver, rows, falling, share)
	for i, sequence := range column {
		r.receiver.Add(shift.Equation{
			Dst:     shift.Term{Range: sequence},
			Sources: []shift.Term{{Range: rows[i]}, {Range: rows[len(column)+i], Start: r.lost * len(column) * c.wordSize}},
		})
	}
}

// ShareSize returns how many bytes each helper sends.
func (r *Repair) ShareSize() int {
	return r.code.length + r.lost*(len(r.code.matrix)-1)*r.code.wordSize
}

// Send computes the share of a helper, given by its number in the code, from its column.
func (r *Repair) Send(share []byte, helper int, column []byte) error {
	sender, ok := r.senders[helper]
	if !ok {
		return fmt.Errorf("%w: column %d is not among the helpers %v", codes.ErrShape, helper, r.helpers)
	}
	if err := check.Size("the column", column, r.code.ColumnSize(helper)); err != nil {
		return err
	}
	if err := check.Size("the share", share, r.ShareSize()); err != nil {
		return err
	}
	sender.Run([][]byte{column, share})
	return nil
}

// Receive computes the lost column from the shares, which are in the order that
// the helpers were given in, and must not overlap it.
func (r *Repair) Receive(column []byte, shares [][]byte) error {
	if len(shares) != len(r.helpers) {
		return fmt.Errorf("%w: %d shares, want %d", codes.ErrShape, len(shares), len(r.helpers))
	}
	for _, share := range shares {
		if err := check.Size("a share", share, r.ShareSize()); err != nil {
			return err
		}
	}
	if err := check.Size("the column", column, r.code.ColumnSize(r.lost)); err != nil {
		return err
	}
	spare := r.spare.Get(r.spareSize)
	defer r.spare.Put(spare)
	buffers := append(make([][]byte, 0, maxWidth+1), shares...)
	r.receiver.Run(append(buffers, column, spare))
	return nil
}
