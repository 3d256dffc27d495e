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

// registers returns n new registers.
func (l lane) registers(n int) []reg.Register {
	registers := make([]reg.Register, n)
	for i := range registers {
		registers[i] = l.register()
	}
	return registers
}

// An instructionSet is what one version of the kernels may use.
type instructionSet struct {
	name      string
	vector    lane
	registers int // how many vectors there are
	xor       func(a, b, into Op)
}

var (
	avx2   = instructionSet{name: "AVX2", vector: ymm, registers: 16, xor: VPXOR}
	avx512 = instructionSet{name: "AVX512", vector: zmm, registers: 32, xor: func(a, b, into Op) { VPXORQ(a, b, into) }}
)

const (
	wordSize = 64
	// A slice header is a pointer, a length and a capacity.
	sliceLength, sliceSize = 8, 24
)
