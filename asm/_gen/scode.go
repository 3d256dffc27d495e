package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// An sCode emits the kernel of fused.SCode for one prime. It follows one diagonal
// at a time, and keeps the sums of all anti-diagonals in registers meanwhile.
type sCode struct {
	p int
	// columns points to where the header of column 0 is, or would be.
	columns, width  reg.Register
	at, elementSize reg.Register
	zero            reg.Register
}

func sCodeKernel() {
	TEXT("sCodeAVX512", NOSPLIT, "func(columns [][]byte, elementSize int)")
	Pragma("noescape")
	k := sCode{
		columns:     Load(Param("columns").Base(), GP64()),
		width:       Load(Param("columns").Len(), GP64()),
		at:          GP64(),
		elementSize: Load(Param("elementSize"), GP64()),
		zero:        ZMM(),
	}
	XORQ(k.at, k.at)
	VPXORQ(k.zero, k.zero, k.zero)
	TESTQ(U32(1), k.width) // Only shortened codes have even widths.
	JNZ(LabelRef("full"))
	SUBQ(U8(sliceSize), k.columns)
	Label("full")

	for _, k.p = range []int{5, 7, 11, 13} {
		wider := fmt.Sprintf("wider_than_%d", k.p)
		CMPQ(k.width, U8(k.p))
		JA(LabelRef(wider))
		k.tiles(min(4, (avx512.registers-2)/k.p))
		k.tiles(1)
		JMP(LabelRef("done"))
		Label(wider)
	}
	Label("done")
	VZEROUPPER()
	RET()
}

// tiles emits a loop that encodes so many words of each element, while they are left.
func (k sCode) tiles(words int) {
	label, next := fmt.Sprintf("p%d_words%d", k.p, words), GP64()
	Label(label)
	LEAQ(Mem{Base: k.at, Disp: words * wordSize}, next)
	CMPQ(next, k.elementSize)
	JA(LabelRef(label + "_end"))

	antiDiagonals := make([][]reg.Register, k.p-1)
	for i := range antiDiagonals {
		antiDiagonals[i] = k.newSum(words)
	}
	for home := 1; home < k.p; home++ {
		// The diagonal whose parity is in this column.
		line, diagonal := k.mod(2*home-1), k.newSum(words)
		absent := fmt.Sprintf("%s_absent%d", label, home)
		TESTQ(U32(1), k.width)
		JZ(LabelRef(absent))
		k.add(0, line, diagonal, antiDiagonals[line])
		Label(absent)
		for column := 1; column < k.p; column++ {
			if row := k.mod(line - column); column != home && row != k.p-1 {
				k.add(column, row, diagonal, antiDiagonals[k.mod(row-column)])
			}
		}
		k.store(home, home-1, diagonal)
	}
	for home := 1; home < k.p; home++ {
		k.store(home, k.p-1-home, antiDiagonals[k.mod(-1-2*home)])
	}
	MOVQ(next, k.at)
	JMP(LabelRef(label))
	Label(label + "_end")
}

func (k sCode) mod(n int) int { return (n%k.p + k.p) % k.p }

func (k sCode) newSum(words int) []reg.Register {
	sum := zmm.registers(words)
	for _, register := range sum {
		zmm.move(k.zero, register)
	}
	return sum
}

// tile emits the code that finds the current tile of an element.
func (k sCode) tile(column, row int) Mem {
	base := GP64()
	IMUL3Q(U8(row), k.elementSize, base)
	ADDQ(Mem{Base: k.columns, Disp: column * sliceSize}, base)
	return Mem{Base: base, Index: k.at, Scale: 1}
}

func (k sCode) add(column, row int, diagonal, antiDiagonal []reg.Register) {
	tile := k.tile(column, row)
	for i := range diagonal {
		word := ZMM()
		zmm.move(tile.Offset(i*wordSize), word)
		PREFETCHT0(tile.Offset((len(diagonal) + i) * wordSize)) // The next tile.
		zmm.xor(word, diagonal[i])
		zmm.xor(word, antiDiagonal[i])
	}
}

func (k sCode) store(column, row int, sum []reg.Register) {
	tile := k.tile(column, row)
	for i, register := range sum {
		zmm.move(register, tile.Offset(i*wordSize))
	}
}
