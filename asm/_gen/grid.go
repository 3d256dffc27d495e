package main

import (
	"fmt"
	"slices"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// The limits of fused.Grid, and byte offsets in its code.
const (
	maxGridColumns, maxGridBuffers, gridSlotSize = 18, 31, 896

	passCount, passRows, passVisits                      = 0, 4, 20
	visitCells, visitIn, visitOut, visitAhead, visitSize = 0, 16, 24, 32, 48
)

// A grid emits the kernel of fused.Grid.
type grid struct {
	instructionSet
	code, codeEnd reg.Register
	left          reg.Register // bytes of each cell
	// bases points to the scratch space, and then to each buffer at the tile.
	bases   Mem
	buffers reg.Register // how many
	zero    reg.Register
}

func gridKernel(set instructionSet) {
	TEXT("grid"+set.name, 0, "func(code []int32, buffers [][]byte, length int, stream bool)")
	Pragma("noescape")
	g := grid{
		instructionSet: set,
		code:           Load(Param("code").Base(), GP64()),
		codeEnd:        Load(Param("code").Len(), GP64()),
		left:           Load(Param("length"), GP64()),
		bases:          AllocLocal(8 * (1 + maxGridBuffers)),
		buffers:        Load(Param("buffers").Len(), GP64()),
		zero:           set.vector.register(),
	}
	g.xor(g.zero, g.zero, g.zero)
	LEAQ(Mem{Base: g.code, Index: g.codeEnd, Scale: 4}, g.codeEnd)
	g.prepareScratch()
	header, pointer := Load(Param("buffers").Base(), GP64()), GP64()
	g.eachBase("bases", func(base Mem) {
		MOVQ(Mem{Base: header}, pointer)
		MOVQ(pointer, base)
		ADDQ(U8(sliceSize), header)
	})

	// Two rows of the widest tile take all but four registers.
	widest := (set.registers - 4) / 2 * set.vector.size
	stream := Load(Param("stream"), GP8())
	TESTB(stream, stream)
	JZ(LabelRef("cached"))
	g.tiles(widest, true)
	SFENCE()
	Label("cached")
	for _, size := range slices.Compact([]int{widest, widest / 3 &^ (wordSize - 1), wordSize}) {
		g.tiles(size, false)
	}
	VZEROUPPER()
	RET()
}

// prepareScratch aligns the scratch space and clears its first slot.
func (g grid) prepareScratch() {
	scratch := GP64()
	LEAQ(AllocLocal((1+maxGridColumns)*gridSlotSize+wordSize).Offset(wordSize), scratch)
	ANDQ(I8(-wordSize), scratch)
	MOVQ(scratch, g.bases)
	for at := 0; at < gridSlotSize; at += g.vector.size {
		g.vector.move(g.zero, Mem{Base: scratch, Disp: at})
	}
}

// eachBase emits a loop over the pointers to the buffers.
func (g grid) eachBase(label string, body func(base Mem)) {
	i := GP64()
	XORQ(i, i)
	JMP(LabelRef(label + "_test"))
	Label(label)
	INCQ(i)
	body(g.bases.Idx(i, 8))
	Label(label + "_test")
	CMPQ(i, g.buffers)
	JB(LabelRef(label))
}

func (g grid) resolve(place Mem) Mem {
	address, buffer := GP64(), GP64()
	MOVL(place.Offset(placeBuffer), buffer.As32())
	MOVL(place.Offset(placeOffset), address.As32())
	ADDQ(g.bases.Idx(buffer, 8), address)
	return Mem{Base: address}
}

// tiles emits a loop that runs all passes on size bytes, while so many are left.
// If stream is set, finished sums bypass the cache.
func (g grid) tiles(size int, stream bool) {
	name, finish := "tile", g.vector.move
	if stream {
		name, finish = "stream", VMOVNTDQ
	}
	label := func(part string) string { return fmt.Sprintf("%s%d_%s", name, size, part) }
	sums := [2][]reg.Register{g.vector.registers(size / g.vector.size), g.vector.registers(size / g.vector.size)}
	pass, cursor, visits := GP64(), GP64(), GP32()

	Label(label("loop"))
	CMPQ(g.left, U32(size))
	JB(LabelRef(label("end")))
	MOVQ(g.code, cursor)

	Label(label("pass"))
	for _, register := range slices.Concat(sums[:]...) {
		g.vector.move(g.zero, register)
	}
	MOVQ(cursor, pass)
	ADDQ(U8(passVisits), cursor)
	MOVL(Mem{Base: pass, Disp: passCount}, visits)
	JMP(LabelRef(label("next")))

	Label(label("visit"))
	if stream {
		CMPL(Mem{Base: cursor, Disp: visitOut + placeBuffer}, U8(0))
		JE(LabelRef(label("park")))
		g.visit(cursor, sums, finish)
		JMP(LabelRef(label("next")))
		Label(label("park"))
	}
	g.visit(cursor, sums, g.vector.move)

	Label(label("next"))
	DECL(visits)
	JNS(LabelRef(label("visit")))
	for row, sum := range sums {
		dst := g.resolve(Mem{Base: pass, Disp: passRows + row*placeSize})
		for i, register := range sum {
			finish(register, dst.Offset(i*g.vector.size))
		}
	}
	CMPQ(cursor, g.codeEnd)
	JB(LabelRef(label("pass")))
	g.eachBase(label("advance"), func(base Mem) { ADDQ(U32(size), base) })
	SUBQ(U32(size), g.left)
	JMP(LabelRef(label("loop")))

	Label(label("end"))
}

// visit adds two cells to the sums of their rows and of their column, and moves
// the cursor on.
func (g grid) visit(cursor reg.Register, sums [2][]reg.Register, store func(from, to Op)) {
	place := func(at int) Mem { return g.resolve(Mem{Base: cursor, Disp: at}) }
	upper, lower := place(visitCells), place(visitCells+placeSize)
	in, out := place(visitIn), place(visitOut)
	ahead := []Mem{place(visitAhead), place(visitAhead + placeSize)}
	for i := range sums[0] {
		at, a, b := i*g.vector.size, g.vector.register(), g.vector.register()
		g.vector.move(upper.Offset(at), a)
		g.vector.move(lower.Offset(at), b)
		if at%wordSize == 0 {
			for _, cell := range ahead {
				PREFETCHT0(cell.Offset(at))
			}
		}
		g.vector.xor(a, sums[0][i])
		g.vector.xor(b, sums[1][i])
		g.xorBoth(in.Offset(at), a, b)
		store(b, out.Offset(at))
	}
	ADDQ(U8(visitSize), cursor)
}
