// Package codes describes what the erasure codes of sxfs can do. The codes
// themselves are in the sub-packages; they use only XOR, and do no I/O.
//
// Packages scode, twotone and cauchy implement Code, whose data lies in the
// columns. Packages shiftxor and regenerating implement Dispersal.
package codes

import "errors"

// Errors that the codes return, wrapped with details.
var (
	// ErrShape means that a parameter, column or range does not fit the code.
	ErrShape = errors.New("wrong shape for this code")
	// ErrTooManyErasures means that what is left does not determine what is wanted.
	ErrTooManyErasures = errors.New("too many erasures")
	// ErrUncorrectable means that no error in a single column explains the syndromes.
	ErrUncorrectable = errors.New("more than one column is wrong")
)

// NoColumn is what Locate and Correct return when they name no column.
const NoColumn = -1

// A Range is a run of bytes in one column.
type Range struct {
	Column, Offset, Length int
}

// A Code is a systematic erasure code over columns of fixed sizes.
//
// Methods take all Width columns, each exactly ColumnSize bytes long, work in
// place and keep no reference to them. A Code is safe for concurrent use.
type Code interface {
	// Width is the number of columns.
	Width() int
	// Parity is the number of columns that may be lost.
	Parity() int
	// ColumnSize is the length of one column in bytes.
	ColumnSize(column int) int
	// Data lists where the data lies, in order. All other bytes are parity.
	Data() []Range

	// Encode computes the parity from the data.
	Encode(columns [][]byte) error
	// Plan says how to get the wanted ranges without reading the lost columns.
	// More than Parity may be lost only if nothing in them is wanted.
	Plan(lost []int, want []Range) (Plan, error)
	// Locate names the one wrong column from the syndromes alone, or returns
	// NoColumn if they are zero. It changes nothing. Two wrong columns can look
	// like one, so confirm the answer with a checksum.
	Locate(columns [][]byte) (int, error)
	// Correct is Locate, and also mends the column that it names.
	Correct(columns [][]byte) (int, error)
	// Mend recomputes erased ranges, which may lie in any number of columns, and
	// returns the parts that it could not, sorted and merged. There are none if
	// at most Parity columns have erasures. The ranges may overlap. Mend writes
	// nothing outside them.
	Mend(columns [][]byte, erased []Range) (left []Range, err error)
}

// A Plan recovers some ranges from as few others as its code knows how to. It
// may be run many times, also concurrently on different columns.
type Plan interface {
	// Reads lists the ranges that Run needs, wanted ones in surviving columns
	// included: sorted by column and offset, with neighbours merged.
	Reads() []Range
	// Run fills the wanted ranges of the lost columns. It depends only on the
	// bytes in Reads, and may write anywhere in the lost columns but nowhere else.
	Run(columns [][]byte) error
}
