// Command _gen writes the amd64 kernels of the package that -pkg names: asm or
// codes/internal/fused. Those packages document them.
package main

import (
	"flag"
	"log"

	. "github.com/mmcloughlin/avo/build"
)

func main() {
	flag.Parse()
	ConstraintExpr("!purego")
	sets := []instructionSet{avx2, avx512}
	switch name := flag.Lookup("pkg").Value.String(); name {
	case "asm":
		for _, set := range sets {
			xorKernel(set)
			runKernel(set)
		}
	case "fused":
		for _, set := range sets {
			unrolledKernel(set, 6)
			unrolledKernel(set, 12)
			twoToneKernel(set)
			chainKernel(set)
		}
		sweepKernel()
		delayKernel()
	default:
		log.Fatalf("no kernels for package %q: use -pkg asm or -pkg fused", name)
	}
	Generate()
}
