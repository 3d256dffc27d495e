//go:build !purego

package fused

import (
	"unsafe"

	"sxfs/asm"
)

// An instructionSet selects among the versions of each kernel, as in package asm.
type instructionSet int

const (
	plainGo instructionSet = iota
	avx2
	avx512
)

var byName = map[string]instructionSet{"plain Go": plainGo, "AVX2": avx2, "AVX-512": avx512}

// best is the instruction set that package asm chose.
var best = byName[asm.Kernel()]

func (s instructionSet) grid(g *Grid, buffers [][]byte) {
	switch {
	case s == plainGo || g.length%wordSize != 0:
		g.plain.Run(buffers)
	case s == avx512:
		gridAVX512(g.code, buffers, g.length, g.large && aligned(buffers))
	default:
		gridAVX2(g.code, buffers, g.length, g.large && aligned(buffers))
	}
}

// aligned reports whether all buffers start at a whole word, as streaming stores need.
func aligned(buffers [][]byte) bool {
	for _, buffer := range buffers {
		if uintptr(unsafe.Pointer(unsafe.SliceData(buffer)))%wordSize != 0 {
			return false
		}
	}
	return true
}

// maxDelayColumns is the most data columns whose partial sums fit in registers.
const maxDelayColumns = 12

func (s instructionSet) twoTone(parity, data [][]byte, large bool) {
	if s == plainGo {
		twoToneGo(parity, data)
		return
	}
	if s == avx512 && len(data) <= maxDelayColumns {
		twoToneDelayAVX512(parity, data, large && aligned(parity))
		return
	}
	// These kernels add to what earlier tiles left, and the first has none before it.
	for _, row := range parity {
		clear(row[:len(row)-len(data[0])])
	}
	if s == avx512 {
		twoToneAVX512(parity, data)
	} else {
		twoToneAVX2(parity, data)
	}
}

func (s instructionSet) hasSCode() bool { return s == avx512 }

func (s instructionSet) sCode(columns [][]byte, elementSize int) {
	if s.hasSCode() {
		sCodeAVX512(columns, elementSize)
	} else {
		sCodeGo(columns, elementSize)
	}
}

func (s instructionSet) hasChain() bool { return s == avx512 }

func (instructionSet) chain(c *Chain, buffers [][]byte) {
	chainAVX512(c.places, c.masks, buffers, c.links, c.terms, c.innerFrom, c.innerTo, c.length)
}
