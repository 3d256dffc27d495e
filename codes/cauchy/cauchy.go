// Package cauchy implements Cauchy Reed-Solomon codes with nothing but XOR.
//
// Parity row i is the sum of data column j times 1/(i + 2^(w-1) + j) in GF(2^w).
// A codeword has w words of each column, one for each bit of a field element, so
// a multiplication is a w by w matrix of bits that says which words to XOR. The
// bytes therefore differ from those of a byte-wise Reed-Solomon code.
package cauchy

import (
	"fmt"

	lru "github.com/hashicorp/golang-lru/v2"

	"sxfs/codes"
	"sxfs/codes/internal/check"
	"sxfs/codes/internal/scratch"
)

const (
	maxWidth    = 128
	maxWordSize = 64 << 10
	maxSize     = 1 << 30
	// cachedSchedules is how many patterns of lost columns a Code remembers.
	cachedSchedules = 64
)

// A Shape says how a column is divided.
type Shape struct {
	// Bits is w, the number of words in a codeword: 8, or 4, which is faster but
	// allows at most 8 data and 8 parity columns.
	Bits int
	// WordSize is in bytes, up to 64 KiB. 512 and 1024 are fast.
	WordSize int
	// Codewords is how many codewords a column holds, back to back.
	Codewords int
}

// A Code is a Cauchy code of one shape. Its data columns come first, then one
// column for each parity row.
type Code struct {
	data, parity int
	shape        Shape
	field        *field
	encoder      *schedule
	solvers      *lru.Cache[columnSet, *schedule]
	spare        scratch.Pool
}

var _ codes.Code = (*Code)(nil)

// New returns the code with the given numbers of data and parity columns: at
// least one of each, and at most 128 in all. No column may exceed 1 GiB.
func New(data, parity int, shape Shape) (*Code, error) {
	if err := validate(data, parity, shape); err != nil {
		return nil, err
	}
	solvers, err := lru.New[columnSet, *schedule](cachedSchedules)
	if err != nil {
		return nil, err
	}
	c := &Code{data: data, parity: parity, shape: shape, field: fields[shape.Bits], solvers: solvers}
	var parities []int
	for row := range parity {
		parities = append(parities, data+row)
	}
	c.encoder = c.solver(parities)
	return c, nil
}

func validate(data, parity int, shape Shape) error {
	switch {
	case fields[shape.Bits] == nil:
		return fmt.Errorf("%w: %d bits, want 4 or 8", codes.ErrShape, shape.Bits)
	case min(data, parity) < 1 || max(data, parity) > 1<<(shape.Bits-1) || data+parity > maxWidth:
		return fmt.Errorf("%w: %d data and %d parity columns, want 1 to %d of each and at most %d in all",
			codes.ErrShape, data, parity, 1<<(shape.Bits-1), maxWidth)
	case min(shape.WordSize, shape.Codewords) < 1 || shape.WordSize > maxWordSize ||
		shape.Codewords > maxSize/shape.Bits/shape.WordSize:
		return fmt.Errorf("%w: %+v, want words of 1 byte to 64 KiB and columns of up to 1 GiB", codes.ErrShape, shape)
	}
	return nil
}

// Width returns the number of columns.
func (c *Code) Width() int { return c.data + c.parity }

// Parity returns the number of parity columns, which is how many may be lost.
func (c *Code) Parity() int { return c.parity }

// ColumnSize returns the length of a column in bytes. It is the same for all.
func (c *Code) ColumnSize(int) int { return c.shape.Codewords * c.codewordSize() }

// Data lists where the data lies: all of each data column in turn.
func (c *Code) Data() []codes.Range {
	data := make([]codes.Range, c.data)
	for column := range data {
		data[column] = codes.Range{Column: column, Length: c.ColumnSize(column)}
	}
	return data
}

// Encode computes the parity columns from the data columns.
func (c *Code) Encode(columns [][]byte) error {
	if err := check.Columns(c, columns); err != nil {
		return err
	}
	c.run(c.encoder, columns, 0, c.ColumnSize(0))
	return nil
}

// codewordSize returns the bytes that a column has in one codeword.
func (c *Code) codewordSize() int { return c.shape.Bits * c.shape.WordSize }

// run runs a schedule on the codewords from one offset up to another.
func (c *Code) run(s *schedule, columns [][]byte, from, to int) {
	spare := c.spare.Get(s.shared * c.shape.WordSize)
	defer c.spare.Put(spare)
	buffers := append(make([][]byte, len(columns), maxWidth+1), spare)
	for at := from; at < to; at += c.codewordSize() {
		for i, column := range columns {
			buffers[i] = column[at:]
		}
		s.program.Run(buffers)
	}
}
