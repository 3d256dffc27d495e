package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// maxDelayColumns is how many data columns there are registers for.
const maxDelayColumns = 12

// steepLead is how far the row of slope 2 runs ahead of the others. Level with
// them, its loads would trail the stores, which is a tenth slower when all
// columns start at the same offset within a page.
const steepLead = (maxDelayColumns - 1) * wordSize

// A delay emits the kernel of fused.TwoTone that keeps all partial sums in
// registers, for one number of parity rows.
//
// Each turn of its loop loads one word of every data column and finishes one
// word of every row. The rows of slope 1 and -1 need a column's word some turns
// later, so each has a delay line of one register for each column, along which
// its sums move a step a turn. The row of slope 2 would take twice as many, and
// loads its words again instead.
//
// Each column has instructions of its own, so the processor sees a constant
// stride and prefetches. A turn leaves them early, after the last column.
type delay struct {
	rows            int
	zeroWord        Mem
	at, columns     reg.Register
	rising, falling []reg.Register
	// The inner loop needs all other registers, so these are on the stack.
	length, innerEnd, stream Mem
	parity                   [4]Mem
}

// A locator emits the code that finds a column's word, so many bytes past the turn's.
type locator func(column, offset int) Op

func delayKernel() {
	k := delay{zeroWord: GLOBL("zeroWord", RODATA|NOPTR), at: GP64()}
	DATA(wordSize-8, U64(0))

	TEXT("twoToneDelayAVX512", NOSPLIT, "func(parity, data [][]byte, stream bool)")
	Pragma("noescape")
	k.columns, k.length, k.innerEnd = Load(Param("data").Len(), GP64()), AllocLocal(8), AllocLocal(8)
	for row := range k.parity {
		k.parity[row] = AllocLocal(8)
	}
	MOVQ(fetch(header("data", 0).Offset(sliceLength)), k.length)
	k.stream = AllocLocal(8)
	MOVB(Load(Param("stream"), GP8L()), k.stream)
	for k.rows = 2; k.rows <= len(k.parity); k.rows++ {
		CMPQ(Load(Param("parity").Len(), GP64()), U8(k.rows))
		JNE(LabelRef(k.label("end")))
		k.loop()
		Label(k.label("end"))
	}
	CMPB(k.stream, U8(0))
	JE(LabelRef("done"))
	SFENCE()
	Label("done")
	VZEROUPPER()
	RET()
}

// header emits the code that finds a slice in a parameter.
func header(parameter string, i int) Mem {
	return Mem{Base: Load(Param(parameter).Base(), GP64()), Disp: i * sliceSize}
}

// fetch emits the code that loads a pointer or a length.
func fetch(from Mem) reg.Register {
	value := GP64()
	MOVQ(from, value)
	return value
}

func (k delay) label(parts ...any) string {
	return fmt.Sprint("rows", k.rows, "_", fmt.Sprint(parts...))
}

func (k delay) loop() {
	k.rising = k.newLine()
	if k.rows > 2 {
		k.falling = k.newLine()
	}
	for row := range k.rows {
		MOVQ(fetch(header("parity", row)), k.parity[row])
	}
	lead, innerEnd := k.lead(k.rows-1), fetch(k.length)
	SUBQ(U32(lead), innerEnd)
	MOVQ(innerEnd, k.innerEnd)
	MOVQ(I32(-lead), k.at)

	Label(k.label("next"))
	CMPQ(k.at, k.length)
	JAE(LabelRef(k.label("outside"))) // Negative positions too.
	if k.rows == 4 {
		innerStart := GP64()
		IMUL3Q(U32(2*wordSize), k.columns, innerStart)
		SUBQ(U32(2*wordSize+lead), innerStart)
		CMPQ(k.at, innerStart)
		JLT(LabelRef(k.label("near")))
		CMPQ(k.at, k.innerEnd)
		JLT(LabelRef(k.label("enter")))

		Label(k.label("near"))
		k.edge("near", func(header Mem) Op { return Mem{Base: fetch(header), Index: k.at, Scale: 1} })
		Label(k.label("enter"))
	}
	k.inner()

	Label(k.label("outside"))
	CMPQ(k.at, header("parity", min(2, k.rows-1)).Offset(sliceLength)) // The rising row ends last.
	JGE(LabelRef(k.label("end")))
	zero := ZMM()
	zmm.move(k.zeroWord, zero)
	k.edge("outside", func(Mem) Op { return zero })
}

func (delay) lead(row int) int {
	if row == 3 {
		return steepLead
	}
	return 0
}

func (k delay) newLine() []reg.Register {
	line := zmm.registers(maxDelayColumns)
	for _, register := range line {
		zmm.move(k.zeroWord, register)
	}
	return line
}

// inner emits the loop that runs while all loads lie within the columns.
func (k delay) inner() {
	bases := quadword.registers(maxDelayColumns)
	for _, base := range bases {
		XORQ(base, base)
	}
	for column, base := range bases {
		MOVQ(header("data", column), base)
		CMPQ(k.columns, U8(column+1))
		JE(LabelRef(k.label("inner")))
	}
	Label(k.label("inner"))
	sums := k.turn("inner", func(column, offset int) Op {
		return Mem{Base: bases[column], Index: k.at, Scale: 1, Disp: offset}
	})
	finish := func(move func(from, to Op)) {
		for row, sum := range sums {
			move(sum, k.word(row))
		}
		ADDQ(U8(wordSize), k.at)
		CMPQ(k.at, k.innerEnd)
		JLT(LabelRef(k.label("inner")))
		JMP(LabelRef(k.label("next")))
	}
	CMPB(k.stream, U8(0))
	JNE(LabelRef(k.label("stream")))
	finish(zmm.move)
	Label(k.label("stream"))
	finish(VMOVNTDQ)
}

// edge emits a turn in which words outside a column count as zero, and words
// outside a row are dropped. Given a column's header, current finds its word.
func (k delay) edge(name string, current func(header Mem) Op) {
	data, length, zeroWord := header("data", 0), fetch(k.length), GP64()
	LEAQ(k.zeroWord, zeroWord)
	sums := k.turn(name, func(column, offset int) Op {
		if offset == 0 {
			return current(data.Offset(column * sliceSize))
		}
		word, position := fetch(data.Offset(column*sliceSize)), k.position(offset)
		ADDQ(position, word)
		CMPQ(position, length)
		CMOVQCC(zeroWord, word)
		return Mem{Base: word}
	})
	for row, sum := range sums {
		CMPQ(k.position(k.lead(row)), header("parity", row).Offset(sliceLength))
		JAE(LabelRef(k.label(name, "_past", row)))
		zmm.move(sum, k.word(row))
		Label(k.label(name, "_past", row))
	}
	ADDQ(U8(wordSize), k.at)
	JMP(LabelRef(k.label("next")))
}

func (k delay) position(offset int) reg.Register {
	position := GP64()
	LEAQ(Mem{Base: k.at, Disp: offset}, position)
	return position
}

// turn emits the code that takes a word of each column, and returns each row's.
func (k delay) turn(name string, locate locator) []reg.Register {
	flat, steep, fallen := ZMM(), ZMM(), ZMM()
	var before reg.Register // what the previous column had in the falling line
	for column := range maxDelayColumns {
		add, word := zmm.xor, ZMM()
		if column == 0 {
			add = zmm.move
		}
		zmm.move(locate(column, 0), word)
		add(word, flat)
		if k.rows == 4 {
			add(locate(column, steepLead-2*column*wordSize), steep)
		}
		if column+1 < maxDelayColumns {
			avx512.xor(word, k.rising[column+1], k.rising[column])
		} else {
			zmm.move(word, k.rising[column])
		}
		if k.rows > 2 {
			if column > 0 {
				zmm.xor(before, word)
			}
			before = ZMM()
			zmm.move(k.falling[column], before)
			zmm.move(word, k.falling[column])
		}
		CMPQ(k.columns, U8(column+1))
		JE(LabelRef(k.label(name, "_last", column)))
	}
	// The falling line ends at whichever column is the last.
	for column := maxDelayColumns - 1; column >= 0; column-- {
		Label(k.label(name, "_last", column))
		if k.rows > 2 {
			zmm.move(k.falling[column], fallen)
			JMP(LabelRef(k.label(name, "_done")))
		}
	}
	Label(k.label(name, "_done"))
	if k.rows == 2 {
		return []reg.Register{flat, k.rising[0]}
	}
	return []reg.Register{fallen, flat, k.rising[0], steep}[:k.rows]
}

// word emits the code that finds where the turn's sum of a row goes.
func (k delay) word(row int) Mem {
	return Mem{Base: fetch(k.parity[row]), Index: k.at, Scale: 1, Disp: k.lead(row)}
}
