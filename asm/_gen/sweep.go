package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// The limits of fused.Grid, and byte offsets in the code of its sweep.
const (
	maxGridLines, maxGridBuffers = 18, 31
	// The sums of two rows take all but four registers.
	sweepTile = 14 * wordSize

	passCount, passOut, passVisits                       = 0, 4, 20
	visitCells, visitIn, visitOut, visitAhead, visitSize = 0, 16, 24, 32, 48
	zigzagCount, zigzagLines                             = 0, 4
	lineSum, lineOwn, lineResult, lineSize               = 0, 8, 16, 24
)

// A sweep emits the kernel of fused.Grid that takes two rows at a time.
type sweep struct {
	cursor reg.Register // in the code
	// bases points to the scratch space, and then to each buffer at the tile.
	bases Mem
	zero  reg.Register
}

func sweepKernel() {
	TEXT("sweepAVX512", 0, "func(passes, zigzags []int32, buffers [][]byte, length int, stream bool)")
	Pragma("noescape")
	k := sweep{cursor: GP64(), bases: AllocLocal(8 * (1 + maxGridBuffers)), zero: ZMM()}
	left, stream := Load(Param("length"), GP64()), Load(Param("stream"), GP8())
	SUBQ(U32(sweepTile), left)
	zmm.xor(k.zero, k.zero)
	k.prepareScratch()
	header, pointer := Load(Param("buffers").Base(), GP64()), GP64()
	k.eachBase("bases", func(base Mem) {
		MOVQ(Mem{Base: header}, pointer)
		MOVQ(pointer, base)
		ADDQ(U8(sliceSize), header)
	})

	Label("tile")
	TESTB(stream, stream)
	JZ(LabelRef("cached"))
	k.passes("stream", true)
	JMP(LabelRef("advance"))
	Label("cached")
	k.passes("cached", false)
	k.zigzags("advance")

	Label("advance")
	step := nextTile(left, sweepTile, "done")
	k.eachBase("bases_on", func(base Mem) { ADDQ(step, base) })
	JMP(LabelRef("tile"))

	Label("done")
	TESTB(stream, stream)
	JZ(LabelRef("return"))
	SFENCE()
	Label("return")
	VZEROUPPER()
	RET()
}

// prepareScratch aligns the scratch space and clears its first slot.
func (k sweep) prepareScratch() {
	scratch := GP64()
	LEAQ(AllocLocal((1+2*maxGridLines)*sweepTile+wordSize).Offset(wordSize), scratch)
	ANDQ(I8(-wordSize), scratch)
	MOVQ(scratch, k.bases)
	for at := 0; at < sweepTile; at += wordSize {
		zmm.move(k.zero, Mem{Base: scratch, Disp: at})
	}
}

// eachBase emits a loop over the pointers to the buffers.
func (k sweep) eachBase(label string, body func(base Mem)) {
	i, buffers := GP64(), Load(Param("buffers").Len(), GP64())
	XORQ(i, i)
	Label(label)
	INCQ(i)
	body(k.bases.Idx(i, 8))
	CMPQ(i, buffers)
	JB(LabelRef(label))
}

// open puts the cursor at the start of some code, and returns its end.
func (k sweep) open(parameter string) reg.Register {
	end := Load(Param(parameter).Len(), GP64())
	Load(Param(parameter).Base(), k.cursor)
	LEAQ(Mem{Base: k.cursor, Index: end, Scale: 4}, end)
	return end
}

// resolve emits the code that finds the tile of a place in the code.
func (k sweep) resolve(code reg.Register, place int) Mem {
	address, buffer := GP64(), GP64()
	MOVL(Mem{Base: code, Disp: place + placeBuffer}, buffer.As32())
	MOVL(Mem{Base: code, Disp: place + placeOffset}, address.As32())
	ADDQ(k.bases.Idx(buffer, 8), address)
	return Mem{Base: address}
}

// passes emits the loop that adds up a tile. If stream is set, finished sums
// bypass the cache.
func (k sweep) passes(name string, stream bool) {
	finish := zmm.move
	if stream {
		finish = VMOVNTDQ
	}
	rows := [2]tile{zmm.tile(sweepTile), zmm.tile(sweepTile)}
	pass, visits, end := GP64(), GP32(), k.open("passes")

	Label(name + "_pass")
	MOVQ(k.cursor, pass)
	ADDQ(U8(passVisits), k.cursor)
	for _, row := range rows {
		row.fill(k.zero)
	}
	MOVL(Mem{Base: pass, Disp: passCount}, visits)
	JMP(LabelRef(name + "_next"))

	Label(name + "_visit")
	if stream {
		CMPL(Mem{Base: k.cursor, Disp: visitOut + placeBuffer}, U8(0))
		JE(LabelRef(name + "_park"))
		k.visit(rows, finish)
		JMP(LabelRef(name + "_next"))
		Label(name + "_park")
	}
	k.visit(rows, zmm.move)

	Label(name + "_next")
	DECL(visits)
	JNS(LabelRef(name + "_visit"))
	for i, row := range rows {
		row.storeWith(finish, k.resolve(pass, passOut+i*placeSize))
	}
	CMPQ(k.cursor, end)
	JB(LabelRef(name + "_pass"))
}

// visit adds two cells to the sums of their rows and of their column, and moves
// the cursor on.
func (k sweep) visit(rows [2]tile, store func(from, to Op)) {
	place := func(at int) Mem { return k.resolve(k.cursor, at) }
	upper, lower := place(visitCells), place(visitCells+placeSize)
	in, out := place(visitIn), place(visitOut)
	ahead := []Mem{place(visitAhead), place(visitAhead + placeSize)}
	for i := range rows[0].vectors {
		at, a, b := i*wordSize, ZMM(), ZMM()
		zmm.move(upper.Offset(at), a)
		zmm.move(lower.Offset(at), b)
		for _, cell := range ahead {
			PREFETCHT0(cell.Offset(at))
		}
		zmm.xor(a, rows[0].vectors[i])
		zmm.xor(b, rows[1].vectors[i])
		VPTERNLOGQ(U8(0x96), in.Offset(at), a, b) // The XOR of all three.
		store(b, out.Offset(at))
	}
	ADDQ(U8(visitSize), k.cursor)
}

// zigzags emits the loop that adds up the sums and own cells along each
// zigzag, and stores the total after each line.
func (k sweep) zigzags(done LabelRef) {
	total, lines, end := zmm.tile(sweepTile), GP32(), k.open("zigzags")
	Label("zigzag")
	CMPQ(k.cursor, end)
	JAE(done)
	MOVL(Mem{Base: k.cursor, Disp: zigzagCount}, lines)
	ADDQ(U8(zigzagLines), k.cursor)
	total.fill(k.zero)

	Label("line")
	total.add(k.resolve(k.cursor, lineSum))
	total.add(k.resolve(k.cursor, lineOwn))
	total.store(k.resolve(k.cursor, lineResult))
	ADDQ(U8(lineSize), k.cursor)
	DECL(lines)
	JNZ(LabelRef("line"))
	JMP(LabelRef("zigzag"))
}
