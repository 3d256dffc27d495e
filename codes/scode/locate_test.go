package scode_test

import (
	"crypto/subtle"
	"fmt"
	"testing"

	"sxfs/codes/internal/codetest"
	"sxfs/codes/scode"
)

func TestLocateVectors(t *testing.T) {
	type vector struct {
		Case        string         `json:"case"`
		ElementSize int            `json:"word_bytes"`
		Columns     []codetest.Hex `json:"corrupt_stored_columns_hex"`
		Wrong       *int           `json:"bad_stored_column"`
		Error       codetest.Hex   `json:"error_hex"`
	}
	for _, v := range codetest.Vectors[vector](t, "locate") {
		t.Run(fmt.Sprint(len(v.Columns), " ", v.Case), func(t *testing.T) {
			code := newCode(t, len(v.Columns), v.ElementSize)
			var damaged [][]byte
			for _, column := range v.Columns {
				damaged = append(damaged, column)
			}
			if v.Wrong == nil {
				codetest.Uncorrectable(t, code, damaged)
				return
			}
			stripe := codetest.Clone(damaged)
			subtle.XORBytes(stripe[*v.Wrong], stripe[*v.Wrong], v.Error)
			codetest.Correct(t, code, damaged, *v.Wrong, stripe)
		})
	}
}

// Equal errors in several rows are what the paper's algorithm mislocates, such
// as those in rows 1 and 2 of column 3 at width 5.
func TestCorrectEveryErrorOfOneBitPerElement(t *testing.T) {
	for _, width := range []int{3, 4, 5, 6, 7, 10, 11} {
		code, rows := newCode(t, width, 1), scode.Rows(width)
		stripe := codetest.Stripe(t, code, codetest.Random())
		for wrong := range width {
			for pattern := 1; pattern < 1<<rows; pattern++ {
				damaged := codetest.Clone(stripe)
				for row := range rows {
					damaged[wrong][row] ^= byte(pattern >> row & 1)
				}
				codetest.Correct(t, code, damaged, wrong, stripe)
			}
		}
	}
}

// Two wrong columns can look just like an error in the column that a shortened
// code does not store.
func TestShortenedCodeNeverBlamesTheAbsentColumn(t *testing.T) {
	full := codetest.Stripe(t, newCode(t, 7, 4), codetest.Random())
	codetest.Uncorrectable(t, newCode(t, 6, 4), full[1:])
}

func TestErrorsFarApartInTwoColumnsAreRefused(t *testing.T) {
	const size = 20000
	code := newCode(t, 5, size)
	damaged := codetest.Stripe(t, code, codetest.Random())
	damaged[1][0] ^= 1
	damaged[2][size-1] ^= 1
	codetest.Uncorrectable(t, code, damaged)
}
