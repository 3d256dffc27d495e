package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// firstLevelCache is the least that these processors have, in bytes.
const firstLevelCache = 32 << 10

// unrolledRows is how many rows have instructions of their own. A loop over single
// rows misleads the processor's prefetching, and is up to a quarter slower.
const unrolledRows = 6

// An unrolled emits the kernel of fused.Grid that keeps the sums of all columns
// in registers, and follows one row at a time. It reads a table of pointers, any
// of which may be nil, in the order that package fused describes.
type unrolled struct {
	instructionSet
	lines    int
	size     int // of a tile
	at, zero reg.Register
	pointer  Mem // the next of the table
	labels   int
}

// unrolledKernel emits the kernel for up to so many rows, and as many columns.
func unrolledKernel(set instructionSet, lines int) {
	TEXT(fmt.Sprint("unrolled", lines, set.name), NOSPLIT, "func(table []*byte, length int, decode bool)")
	Pragma("noescape")
	// A tile for each column and one for the row leave a zero, and a register to load into.
	k := &unrolled{
		instructionSet: set,
		lines:          lines,
		size:           (set.registers - 2) / (lines + 1) * set.vector.size,
		at:             GP64(),
		zero:           set.vector.register(),
	}
	table := Mem{Base: Load(Param("table").Base(), GP64())}
	rowsEnd := table.Offset(8 * lines * (lines + 3))
	left, decode := Load(Param("length"), GP64()), Load(Param("decode"), GP8())
	SUBQ(U32(k.size), left)
	XORQ(k.at, k.at)
	k.xor(k.zero, k.zero, k.zero)

	Label("tile")
	columns := make([]tile, lines)
	for j := range columns {
		columns[j] = k.newSum()
	}
	k.pointer = table
	TESTB(decode, decode)
	JZ(LabelRef("rows"))
	for _, column := range columns {
		k.start(column)
	}

	Label("rows")
	k.rows(columns, rowsEnd)

	Label("zigzags")
	k.pointer = rowsEnd
	TESTB(decode, decode)
	JZ(LabelRef("columns"))
	for _, column := range columns {
		k.ifPresent(column.add)
		k.ifPresent(func(after Mem) {
			column.each(after, func(memory, register Op) {
				vector := k.vector.register()
				k.xor(memory, register, vector)
				k.vector.move(vector, memory)
			})
		})
	}

	Label("columns")
	for _, column := range columns {
		column.store(k.next("advance"))
	}

	Label("advance")
	ADDQ(nextTile(left, k.size, "done"), k.at)
	JMP(LabelRef("tile"))

	Label("done")
	VZEROUPPER()
	RET()
}

// rows emits the loop over all rows.
func (k *unrolled) rows(columns []tile, end Mem) {
	cursor, last := GP64(), GP64()
	LEAQ(k.pointer, cursor)
	LEAQ(end, last)
	Label("row")
	k.pointer = Mem{Base: cursor}
	for range unrolledRows {
		k.row(columns)
	}
	LEAQ(k.pointer, cursor)
	CMPQ(cursor, last)
	JB(LabelRef("row"))
}

// row adds each cell of a row to its sum and to that of the column.
func (k *unrolled) row(columns []tile) {
	result := k.next("zigzags")
	row := k.newSum()
	k.start(row)
	for _, column := range columns {
		k.ifPresent(func(cell Mem) {
			for i := range row.vectors {
				vector := k.vector.register()
				k.vector.move(cell.Offset(i*k.vector.size), vector)
				k.vector.xor(vector, row.vectors[i])
				k.vector.xor(vector, column.vectors[i])
			}
			k.prefetch(cell)
		})
	}
	row.store(result)
}

func (k *unrolled) newSum() tile {
	sum := k.vector.tile(k.size)
	sum.fill(k.zero)
	return sum
}

// start sets a line's sum to its own cell, if it has one.
func (k *unrolled) start(sum tile) {
	k.ifPresent(func(cell Mem) {
		sum.load(cell)
		k.prefetch(cell)
	})
}

// prefetch fetches the next tile of a cell, if the cache has room for two of each.
func (k *unrolled) prefetch(cell Mem) {
	if 2*k.lines*k.lines*k.size > firstLevelCache {
		return
	}
	for at := 0; at < k.size; at += wordSize {
		PREFETCHT0(cell.Offset(k.size + at))
	}
}

// next emits the code that finds the tile of the next pointer, or jumps if it is nil.
func (k *unrolled) next(absent LabelRef) Mem {
	base := fetch(k.pointer)
	k.pointer = k.pointer.Offset(8)
	TESTQ(base, base)
	JZ(absent)
	return Mem{Base: base, Index: k.at, Scale: 1}
}

// ifPresent emits code that runs unless the next pointer is nil.
func (k *unrolled) ifPresent(emit func(cell Mem)) {
	k.labels++
	absent := fmt.Sprint("absent", k.labels)
	emit(k.next(LabelRef(absent)))
	Label(absent)
}
