package fused_test

import (
	"fmt"
	"testing"

	"sxfs/codes/internal/codetest"
	"sxfs/codes/internal/fused"
	"sxfs/codes/scode"
	"sxfs/codes/twotone"
)

// The codes' own tests run only the best kernels. These shapes reach all of them.
func TestEveryErasureWithEachInstructionSet(t *testing.T) {
	for set := range fused.InstructionSets {
		for _, shape := range [][2]int{{3, 256}, {4, 321}, {6, 448}, {7, 1024}, {10, 1024}, {13, 300}} {
			t.Run(fmt.Sprint("set ", set, " S-code ", shape), func(t *testing.T) {
				code, err := scode.New(shape[0], shape[1])
				codetest.Must(t, err)
				codetest.EveryErasure(t, code)
			})
		}
		for _, shape := range [][3]int{{13, 2, 23}, {6, 3, 26}, {5, 4, 29}} {
			t.Run(fmt.Sprint("set ", set, " two-tone ", shape), func(t *testing.T) {
				code, err := twotone.New(shape[0], shape[1], twotone.Shape{WordSize: 64, Words: shape[2], Codewords: 1})
				codetest.Must(t, err)
				codetest.EveryErasure(t, code)
			})
		}
	}
}
