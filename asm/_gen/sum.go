package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// A sum emits the code that XORs a list of sources into dst, over the bytes
// from at to end. The code leaves at equal to end.
type sum struct {
	dst, at, end reg.Register
	// The list runs from first up to last, in entries of entrySize bytes.
	first, last reg.Register
	entrySize   int
	// address emits the code that finds the source of an entry.
	address func(entry reg.Register) reg.Register
}

// emit covers the bytes with ever smaller tiles, and then jumps to done.
func (s sum) emit(set instructionSet, done LabelRef) {
	for _, registers := range []int{8, 4, 2, 1} {
		s.tiles(set.vector, registers, done)
	}
	s.tiles(quadword, 1, done)
	s.tiles(oneByte, 1, done)
	JMP(done)
}

// tiles emits a loop that runs while a whole tile is left. A tile stays in
// registers until all sources are in it, and is stored once.
func (s sum) tiles(l lane, registers int, done LabelRef) {
	size := l.size * registers
	label := func(part string) string { return fmt.Sprintf("tile%d_%s", size, part) }
	tile := l.tile(size)
	within := func(base reg.Register) Mem { return Mem{Base: base, Index: s.at, Scale: 1} }
	next, entry := GP64(), GP64()

	Label(label("loop"))
	LEAQ(Mem{Base: s.at, Disp: size}, next)
	CMPQ(next, s.end)
	JA(LabelRef(label("end")))
	MOVQ(s.first, entry)
	tile.load(within(s.address(entry)))
	JMP(LabelRef(label("next")))

	Label(label("source"))
	tile.add(within(s.address(entry)))

	Label(label("next"))
	ADDQ(U8(s.entrySize), entry)
	CMPQ(entry, s.last)
	JB(LabelRef(label("source")))
	tile.store(within(s.dst))
	MOVQ(next, s.at)
	CMPQ(s.at, s.end)
	JB(LabelRef(label("loop")))
	JMP(done)

	Label(label("end"))
}
