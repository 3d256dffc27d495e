package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// A lane is a kind of register, and the instructions that work on it.
type lane struct {
	size     int
	register func() reg.Register
	move     func(from, to Op)
	xor      func(from, into Op)
}

var (
	zmm = lane{
		size:     64,
		register: func() reg.Register { return ZMM() },
		move:     func(from, to Op) { VMOVDQU64(from, to) },
		xor:      func(from, into Op) { VPXORQ(from, into, into) },
	}
	ymm = lane{
		size:     32,
		register: func() reg.Register { return YMM() },
		move:     func(from, to Op) { VMOVDQU(from, to) },
		xor:      func(from, into Op) { VPXOR(from, into, into) },
	}
	quadword = lane{size: 8, register: func() reg.Register { return GP64() }, move: MOVQ, xor: XORQ}
	oneByte  = lane{size: 1, register: func() reg.Register { return GP8L() }, move: MOVB, xor: XORB}
)

// An instructionSet is what one version of the kernels may use.
type instructionSet struct {
	name   string
	vector lane
}

var (
	avx2   = instructionSet{"AVX2", ymm}
	avx512 = instructionSet{"AVX512", zmm}
)
