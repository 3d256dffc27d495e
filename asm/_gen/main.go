// Command _gen writes the amd64 kernels of package asm, which documents them.
package main

import . "github.com/mmcloughlin/avo/build"

func main() {
	ConstraintExpr("!purego")
	for _, set := range []instructionSet{avx2, avx512} {
		xorKernel(set)
		runKernel(set)
		gridKernel(set)
		twoToneKernel(set)
	}
	sCodeKernel()
	Generate()
}
