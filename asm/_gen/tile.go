package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// A tile is a run of bytes that is held in registers.
type tile struct {
	lane    lane
	vectors []reg.Register
}

// tile returns new registers for size bytes.
func (l lane) tile(size int) tile { return tile{l, l.registers(size / l.size)} }

func (t tile) size() int { return len(t.vectors) * t.lane.size }

// word returns the part of the tile that holds one word.
func (t tile) word(at int) tile {
	return tile{t.lane, t.vectors[at/t.lane.size : (at+wordSize)/t.lane.size]}
}

// each emits an instruction for each register and its bytes of a run of memory.
func (t tile) each(run Mem, emit func(memory, register Op)) {
	for i, register := range t.vectors {
		emit(run.Offset(i*t.lane.size), register)
	}
}

// combine emits an instruction from each register of another tile to this one's.
func (t tile) combine(emit func(from, to Op), other tile) {
	for i, register := range t.vectors {
		emit(other.vectors[i], register)
	}
}

func (t tile) fill(with reg.Register) {
	for _, register := range t.vectors {
		t.lane.move(with, register)
	}
}

func (t tile) load(from Mem) { t.each(from, t.lane.move) }

func (t tile) add(from Mem) { t.each(from, t.lane.xor) }

func (t tile) store(to Mem) { t.storeWith(t.lane.move, to) }

func (t tile) storeWith(move func(from, to Op), to Mem) {
	t.each(to, func(memory, register Op) { move(register, memory) })
}

// nextTile emits the code that finds how far to move on, and takes that from the
// bytes left. The last tile overlaps the one before, which only repeats some work.
func nextTile(left reg.Register, size int, done LabelRef) (step reg.Register) {
	TESTQ(left, left)
	JZ(done)
	step = GP64()
	MOVQ(U32(size), step)
	CMPQ(left, step)
	CMOVQLT(left, step)
	SUBQ(step, left)
	return step
}
