package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// Byte offsets in a program's code, as asm.Program lays it out.
const (
	loopLength, loopStep, loopSize, loopSums = 0, 4, 8, 12
	sumCount, sumDst, sumSources             = 0, 4, 12
	placeBuffer, placeOffset, placeSize      = 0, 4, 8
)

func runKernel(set instructionSet) {
	TEXT("run"+set.name, NOSPLIT, "func(code []int32, buffers [][]byte)")
	Pragma("noescape")
	buffers := Load(Param("buffers").Base(), GP64())
	resolve := func(place Mem) reg.Register {
		address, buffer := GP64(), GP64()
		MOVL(place.Offset(placeBuffer), buffer.As32())
		MOVL(place.Offset(placeOffset), address.As32())
		LEAQ(Mem{Base: buffer, Index: buffer, Scale: 2}, buffer)
		ADDQ(Mem{Base: buffers, Index: buffer, Scale: sliceSize / 3}, address)
		return address
	}
	// cursor moves through the code. A step covers the bytes from start to end.
	cursor, loop, end := Load(Param("code").Base(), GP64()), GP64(), GP64()
	codeEnd, loopEnd, start := AllocLocal(8), AllocLocal(8), AllocLocal(8)
	scratch := GP64()
	Load(Param("code").Len(), scratch)
	LEAQ(Mem{Base: cursor, Index: scratch, Scale: 4}, scratch)
	MOVQ(scratch, codeEnd)

	Label("loop")
	CMPQ(cursor, codeEnd)
	JAE(LabelRef("done"))
	MOVQ(cursor, loop)
	MOVL(Mem{Base: loop, Disp: loopSize}, scratch.As32())
	LEAQ(Mem{Base: loop, Index: scratch, Scale: 4, Disp: loopSums}, scratch)
	MOVQ(scratch, loopEnd)
	XORQ(end, end)

	Label("step")
	MOVQ(end, start)
	ADDL(Mem{Base: loop, Disp: loopStep}, end.As32())
	CMPL(end.As32(), Mem{Base: loop, Disp: loopLength})
	CMOVLHI(Mem{Base: loop, Disp: loopLength}, end.As32())
	LEAQ(Mem{Base: loop, Disp: loopSums}, cursor)

	Label("sum")
	s := sum{
		dst:       resolve(Mem{Base: cursor, Disp: sumDst}),
		at:        GP64(),
		end:       end,
		first:     GP64(),
		last:      cursor,
		entrySize: placeSize,
		address:   func(entry reg.Register) reg.Register { return resolve(Mem{Base: entry}) },
	}
	MOVQ(start, s.at)
	LEAQ(Mem{Base: cursor, Disp: sumSources}, s.first)
	MOVL(Mem{Base: cursor, Disp: sumCount}, scratch.As32())
	LEAQ(Mem{Base: s.first, Index: scratch, Scale: placeSize}, cursor)
	TESTQ(scratch, scratch)
	JZ(LabelRef("no_sources"))
	s.emit(set, "sum_done")

	Label("no_sources")
	MOVB(U8(0), Mem{Base: s.dst, Index: s.at, Scale: 1})
	INCQ(s.at)
	CMPQ(s.at, end)
	JB(LabelRef("no_sources"))

	Label("sum_done")
	CMPQ(cursor, loopEnd)
	JB(LabelRef("sum"))
	CMPL(end.As32(), Mem{Base: loop, Disp: loopLength})
	JB(LabelRef("step"))
	JMP(LabelRef("loop"))

	Label("done")
	VZEROUPPER()
	RET()
}
