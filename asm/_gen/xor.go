package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

func xorKernel(set instructionSet) {
	TEXT("xor"+set.name, NOSPLIT, "func(dst []byte, sources [][]byte)")
	Pragma("noescape")
	s := sum{
		dst:       Load(Param("dst").Base(), GP64()),
		at:        GP64(),
		end:       Load(Param("dst").Len(), GP64()),
		first:     Load(Param("sources").Base(), GP64()),
		last:      Load(Param("sources").Len(), GP64()),
		entrySize: sliceSize,
		address: func(entry reg.Register) reg.Register {
			base := GP64()
			MOVQ(Mem{Base: entry}, base)
			return base
		},
	}
	IMUL3Q(U8(sliceSize), s.last, s.last)
	ADDQ(s.first, s.last)
	XORQ(s.at, s.at)
	s.emit(set, "done")

	Label("done")
	VZEROUPPER()
	RET()
}
