// Package suspect holds the parts of single-error correction that all codes share.
package suspect

import (
	"bytes"

	"sxfs/codes"
)

// Correct locates the one wrong column and computes it again from the others.
func Correct(code codes.Code, columns [][]byte) (int, error) {
	wrong, err := code.Locate(columns)
	if err != nil || wrong == codes.NoColumn {
		return codes.NoColumn, err
	}
	plan, err := code.Plan([]int{wrong}, []codes.Range{{Column: wrong, Length: code.ColumnSize(wrong)}})
	if err != nil {
		return codes.NoColumn, err
	}
	return wrong, plan.Run(columns)
}

// IsZero reports whether all bytes of a syndrome are zero.
func IsZero(syndrome []byte) bool {
	// Comparing each byte with the next is vectorised; a loop is not.
	return len(syndrome) == 0 || syndrome[0] == 0 && bytes.Equal(syndrome[1:], syndrome[:len(syndrome)-1])
}
