package twotone_test

import (
	"testing"

	"sxfs/codes/internal/codetest"
)

// flip returns a copy of columns in which byte i of one differs if bit i of pattern is set.
func flip(columns [][]byte, column, pattern int) [][]byte {
	columns = codetest.Clone(columns)
	for i := range columns[column] {
		columns[column][i] ^= byte(pattern >> i & 1)
	}
	return columns
}

func TestCorrectEveryErrorOfOneBitPerWord(t *testing.T) {
	for _, g := range []geometry{{4, 2, shape(1, 5, 1)}, {4, 3, shape(1, 5, 1)}, {3, 4, shape(1, 4, 1)}} {
		code := newCode(t, g.data, g.parity, g.shape)
		stripe := codetest.Stripe(t, code, codetest.Random())
		for wrong := range stripe {
			for pattern := 1; pattern < 1<<len(stripe[wrong]); pattern++ {
				codetest.Correct(t, code, flip(stripe, wrong, pattern), wrong, stripe)
			}
		}
	}
}

func TestThreeRowsRefuseEveryErrorInTwoColumns(t *testing.T) {
	code := newCode(t, 3, 3, shape(1, 2, 1))
	stripe := codetest.Stripe(t, code, codetest.Random())
	for a := range stripe {
		for b := range a {
			for inA := 1; inA < 1<<len(stripe[a]); inA++ {
				for inB := 1; inB < 1<<len(stripe[b]); inB++ {
					codetest.Uncorrectable(t, code, flip(flip(stripe, a, inA), b, inB))
				}
			}
		}
	}
}

func TestCodewordsMustAgreeOnTheColumn(t *testing.T) {
	code := newCode(t, 4, 2, shape(8, 10, 2))
	damaged := codetest.Stripe(t, code, codetest.Random())
	damaged[1][0] ^= 1
	damaged[2][80] ^= 1
	codetest.Uncorrectable(t, code, damaged)
}

func TestThreeCopiesThatAllDifferAreRefused(t *testing.T) {
	codetest.Uncorrectable(t, newCode(t, 1, 2, shape(1, 1, 1)), [][]byte{{1}, {2}, {3}})
}
