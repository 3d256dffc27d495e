package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// A twoTone emits the kernel of fused.TwoTone for one number of parity rows,
// where there are too few registers for a delay.
//
// The kernel takes a tile of a few words from each data column in turn, last
// column first. Each parity row has a window of as many words in registers,
// which lies where that column's tile belongs. From one column to the next it
// slides by the row's slope. The words that it leaves behind are partial sums,
// and wait in the parity row for later tiles to complete them.
type twoTone struct {
	instructionSet
	rows                int
	parity, data, final reg.Register // slice headers; final is the last data column's
	at, length          reg.Register
}

// A window is the part of a parity row that is in registers.
type window struct {
	slope int
	start reg.Register
	words []reg.Register
}

func (w window) word(i int) Mem { return Mem{Base: w.start, Disp: i * wordSize} }

func twoToneKernel(set instructionSet) {
	TEXT("twoTone"+set.name, NOSPLIT, "func(parity, data [][]byte)")
	Pragma("noescape")
	k := twoTone{
		instructionSet: set,
		parity:         Load(Param("parity").Base(), GP64()),
		data:           Load(Param("data").Base(), GP64()),
		final:          Load(Param("data").Len(), GP64()),
		at:             GP64(),
		length:         GP64(),
	}
	DECQ(k.final)
	IMUL3Q(U8(sliceSize), k.final, k.final)
	ADDQ(k.data, k.final)
	MOVQ(Mem{Base: k.data, Disp: sliceLength}, k.length)
	XORQ(k.at, k.at)

	for k.rows = 2; k.rows <= 4; k.rows++ {
		other := fmt.Sprintf("not_%d_rows", k.rows)
		CMPQ(Load(Param("parity").Len(), GP64()), U8(k.rows))
		JNE(LabelRef(other))
		// Sliding costs the same for any tile, so steeper rows want longer ones.
		k.tiles(min(max(3, 2*k.rows-2), set.registers/(k.rows+1)))
		k.tiles(1)
		Label(other)
	}
	VZEROUPPER()
	RET()
}

// tiles emits a loop that runs while a tile of so many words is left.
func (k twoTone) tiles(words int) {
	label := fmt.Sprintf("rows%d_words%d", k.rows, words)
	Label(label)
	next := GP64()
	LEAQ(Mem{Base: k.at, Disp: words * wordSize}, next)
	CMPQ(next, k.length)
	JA(LabelRef(label + "_end"))
	// A register that is narrower than a word takes one part of it at a time.
	for part := 0; part < wordSize; part += k.vector.size {
		k.sweep(words, fmt.Sprintf("%s_byte%d", label, part))
		ADDQ(U8(k.vector.size), k.at)
	}
	ADDQ(U32((words-1)*wordSize), k.at)
	JMP(LabelRef(label))
	Label(label + "_end")
}

// sweep emits the loop that takes one tile through all data columns.
func (k twoTone) sweep(words int, label string) {
	column, tile := GP64(), k.vector.registers(words)
	load := func() {
		base := GP64()
		MOVQ(Mem{Base: column}, base)
		for i, register := range tile {
			word := Mem{Base: base, Index: k.at, Scale: 1, Disp: i * wordSize}
			k.vector.move(word, register)
			if k.rows == 4 { // With fewer, the processor's own prefetching does better.
				PREFETCHT0(word.Offset(words * wordSize))
			}
		}
	}
	MOVQ(k.final, column)
	load()
	windows := make([]window, k.rows)
	for row := range windows {
		windows[row] = k.open(row, tile)
	}
	JMP(LabelRef(label + "_next"))

	Label(label)
	load()
	for _, w := range windows {
		if w.slope < 0 {
			k.slideForward(w, tile)
		} else {
			k.slideBack(w, tile)
		}
	}

	Label(label + "_next")
	SUBQ(U8(sliceSize), column)
	CMPQ(column, k.data)
	JAE(LabelRef(label))
	for _, w := range windows {
		for i, register := range w.words {
			k.vector.move(register, w.word(i))
		}
	}
}

// open returns a window that holds the last data column's tile. That column has
// the largest shift in a rising row, and none in the others.
func (k twoTone) open(row int, tile []reg.Register) window {
	w := window{slope: row - (k.rows-1)/2, start: GP64(), words: k.vector.registers(len(tile))}
	header := Mem{Base: k.parity, Disp: row * sliceSize}
	MOVQ(header, w.start)
	ADDQ(k.at, w.start)
	if w.slope > 0 {
		ADDQ(header.Offset(sliceLength), w.start)
		SUBQ(k.length, w.start)
	}
	for i, register := range w.words {
		k.vector.move(tile[i], register)
	}
	return w
}

// slideBack moves a window back by its slope, and adds the tile. It takes up the
// partial sums that it moves onto.
func (k twoTone) slideBack(w window, tile []reg.Register) {
	for i := max(0, len(tile)-w.slope); i < len(tile); i++ {
		k.vector.move(w.words[i], w.word(i))
	}
	if w.slope > 0 {
		SUBQ(U32(w.slope*wordSize), w.start)
	}
	for i := len(tile) - 1; i >= 0; i-- {
		if i >= w.slope {
			k.xor(w.words[i-w.slope], tile[i], w.words[i])
		} else {
			k.xor(w.word(i), tile[i], w.words[i])
		}
	}
}

// slideForward moves a window of slope -1 onto a fresh word, and adds the tile.
// The word that it leaves is added to the partial sum that is there.
func (k twoTone) slideForward(w window, tile []reg.Register) {
	k.vector.xor(w.word(0), w.words[0])
	k.vector.move(w.words[0], w.word(0))
	ADDQ(U8(wordSize), w.start)
	last := len(tile) - 1
	for i := range last {
		k.xor(w.words[i+1], tile[i], w.words[i])
	}
	k.vector.move(tile[last], w.words[last])
}
