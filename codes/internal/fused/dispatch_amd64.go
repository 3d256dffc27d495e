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

// AVX2 has too few registers for a sweep to beat a Program.
func (s instructionSet) grid(g *Grid, buffers [][]byte) {
	switch {
	case s != plainGo && g.unrolled != nil:
		s.unrolled(g, buffers)
	case s == avx512 && g.sweep != nil:
		sweepAVX512(g.sweep.passes, g.sweep.zigzags, buffers, g.length, g.sweep.large && aligned(buffers))
	default:
		g.plain.Run(buffers)
	}
}

func (s instructionSet) unrolled(g *Grid, buffers [][]byte) {
	var room [maxTableSize]*byte
	switch table := g.unrolled.table.resolve(&room, buffers); {
	case s == avx512 && g.unrolled.lines == fewLines:
		unrolled6AVX512(table, g.length, g.unrolled.decode)
	case s == avx512:
		unrolled12AVX512(table, g.length, g.unrolled.decode)
	case g.unrolled.lines == fewLines:
		unrolled6AVX2(table, g.length, g.unrolled.decode)
	default:
		unrolled12AVX2(table, g.length, g.unrolled.decode)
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

func (instructionSet) hasTwoTone(int) bool { return true }

func (s instructionSet) twoTone(parity, data [][]byte, large bool) {
	if s == plainGo {
		twoToneGo(parity, data)
		return
	}
	if s == avx512 && len(data) <= maxDelayColumns {
		twoToneDelayAVX512(parity, data, large && aligned(parity))
		return
	}
	clearOverhangs(parity, data)
	if s == avx512 {
		twoToneAVX512(parity, data)
	} else {
		twoToneAVX2(parity, data)
	}
}

func (s instructionSet) chain(c *Chain, buffers [][]byte) {
	var room [maxTableSize]*byte
	switch s {
	case avx512:
		chainAVX512(c.table.resolve(&room, buffers), c.links, c.length, c.adjacent)
	case avx2:
		chainAVX2(c.table.resolve(&room, buffers), c.links, c.length, c.adjacent)
	default:
		c.plain.Run(buffers)
	}
}
