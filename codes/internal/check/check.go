// Package check validates the arguments that all codes take.
package check

import (
	"fmt"
	"slices"

	"sxfs/codes"
)

// A Shape is the columns of a codes.Code or a codes.Dispersal.
type Shape interface {
	Width() int
	Parity() int
	ColumnSize(column int) int
}

// Size checks the length of a buffer.
func Size(name string, buffer []byte, size int) error {
	if len(buffer) != size {
		return fmt.Errorf("%w: %s has %d bytes, want %d", codes.ErrShape, name, len(buffer), size)
	}
	return nil
}

// Columns checks the number of the columns and their sizes.
func Columns(code Shape, columns [][]byte) error {
	if len(columns) != code.Width() {
		return fmt.Errorf("%w: %d columns, want %d", codes.ErrShape, len(columns), code.Width())
	}
	for i, column := range columns {
		if size := code.ColumnSize(i); len(column) != size {
			return fmt.Errorf("%w: column %d has %d bytes, want %d", codes.ErrShape, i, len(column), size)
		}
	}
	return nil
}

// Ranges checks that each range lies within a column.
func Ranges(code Shape, list []codes.Range) error {
	for _, r := range list {
		if err := exists(code, r.Column); err != nil {
			return err
		}
		if size := code.ColumnSize(r.Column); r.Offset < 0 || r.Length < 0 || r.Length > size-r.Offset {
			return fmt.Errorf("%w: %d bytes at offset %d of column %d, which has %d",
				codes.ErrShape, r.Length, r.Offset, r.Column, size)
		}
	}
	return nil
}

// Erasures checks the arguments of Mend.
func Erasures(code Shape, columns [][]byte, erased []codes.Range) error {
	if err := Columns(code, columns); err != nil {
		return err
	}
	return Ranges(code, erased)
}

// Message checks the arguments of a Dispersal's Encode.
func Message(code codes.Dispersal, columns [][]byte, message []byte) error {
	if err := Columns(code, columns); err != nil {
		return err
	}
	return Size("the message", message, code.MessageSize())
}

// Request checks the arguments of Plan. It returns the lost columns in a new
// slice, sorted and without repeats. Any number of columns may be lost as long
// as nothing in them is wanted.
func Request(code Shape, lost []int, want []codes.Range) ([]int, error) {
	for _, column := range lost {
		if err := exists(code, column); err != nil {
			return nil, err
		}
	}
	if err := Ranges(code, want); err != nil {
		return nil, err
	}
	lost = slices.Clone(lost)
	slices.Sort(lost)
	lost = slices.Compact(lost)
	isLost := func(r codes.Range) bool { return r.Length > 0 && slices.Contains(lost, r.Column) }
	if len(lost) > code.Parity() && slices.ContainsFunc(want, isLost) {
		return nil, fmt.Errorf("%w: %d columns are lost, and at most %d may be",
			codes.ErrTooManyErasures, len(lost), code.Parity())
	}
	return lost, nil
}

// Survivors checks the argument of Decoder, and returns the columns that are
// not lost, rising.
func Survivors(code Shape, lost []int) ([]int, error) {
	var want []codes.Range
	for _, column := range lost {
		want = append(want, codes.Range{Column: column, Length: 1})
	}
	if _, err := Request(code, lost, want); err != nil {
		return nil, err
	}
	var survivors []int
	for column := range code.Width() {
		if !slices.Contains(lost, column) {
			survivors = append(survivors, column)
		}
	}
	return survivors, nil
}

func exists(code Shape, column int) error {
	if column < 0 || column >= code.Width() {
		return fmt.Errorf("%w: no column %d among %d", codes.ErrShape, column, code.Width())
	}
	return nil
}
