package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// These are the same as in package fused.
const (
	maxChainLinks = 4
	chainTile     = 4 * wordSize
)

// unrolledColumns is for how many data columns each term has instructions of its
// own. The processor then sees constant strides, and prefetches them all.
const unrolledColumns = 12

// A chain emits the kernel of fused.Chain for one number of links.
//
// A tile is a few words of every link, in registers. It first takes in the known
// terms, which need no order. Then its words are finished and stored one by one.
// The link before is at hand in a register; the others are loaded again.
type chain struct {
	instructionSet
	links     int
	table, at reg.Register
	// Solving needs all other registers, so these are on the stack.
	tableEnd, length Mem
}

func chainKernel(set instructionSet) {
	TEXT("chain"+set.name, NOSPLIT, "func(table []*byte, links, length int)")
	Pragma("noescape")
	k := chain{
		instructionSet: set,
		table:          Load(Param("table").Base(), GP64()),
		at:             GP64(),
		tableEnd:       AllocLocal(8),
		length:         AllocLocal(8),
	}
	end := Load(Param("table").Len(), GP64())
	LEAQ(Mem{Base: k.table, Index: end, Scale: 8}, end)
	MOVQ(end, k.tableEnd)
	MOVQ(Load(Param("length"), GP64()), k.length)
	XORQ(k.at, k.at)
	for k.links = 2; k.links <= maxChainLinks; k.links++ {
		CMPQ(Load(Param("links"), GP64()), U8(k.links))
		JNE(LabelRef(k.label("end")))
		k.tiles()
		Label(k.label("end"))
	}
	VZEROUPPER()
	RET()
}

func (k chain) label(name string) string { return fmt.Sprint("links", k.links, "_", name) }

// term emits the code that finds the tile of the i-th pointer from a cursor.
func (k chain) term(cursor reg.Register, i int) Mem {
	return Mem{Base: fetch(Mem{Base: cursor, Disp: 8 * i}), Index: k.at, Scale: 1}
}

// tiles emits the loop over the longest tiles that there are registers for.
func (k chain) tiles() {
	size := chainTile
	for k.links*size >= k.registers*k.vector.size {
		size /= 2
	}
	Label(k.label("tile"))
	k.solve(k.addKnown(size))
	ADDQ(U32(size), k.at)
	CMPQ(k.at, k.length)
	JB(LabelRef(k.label("tile")))
}

// addKnown emits the loop that adds up each link's known terms.
func (k chain) addKnown(size int) []tile {
	sums, cursor := make([]tile, k.links), GP64()
	LEAQ(Mem{Base: k.table, Disp: 8 * k.links * k.links}, cursor)
	for link := range sums {
		sums[link] = k.vector.tile(size)
		sums[link].load(k.term(cursor, link))
	}
	Label(k.label("known"))
	for range unrolledColumns - k.links {
		ADDQ(U8(8*k.links), cursor)
		CMPQ(cursor, k.tableEnd)
		JAE(LabelRef(k.label("solve")))
		for link, sum := range sums {
			sum.add(k.term(cursor, link))
		}
	}
	JMP(LabelRef(k.label("known")))
	Label(k.label("solve"))
	return sums
}

// solve emits the code that takes the other links out of each, and stores it.
func (k chain) solve(sums []tile) {
	fetched := make(map[int]Mem)
	for at := 0; at < sums[0].size(); at += wordSize {
		for link, sum := range sums {
			word := sum.word(at)
			inMemory := func(other int) Mem {
				i := link*k.links + other
				if at == 0 {
					fetched[i] = k.term(k.table, i)
				}
				return fetched[i].Offset(at)
			}
			// The nearest links come last, for they are the last to be ready.
			for distance := k.links - 1; distance > 0; distance-- {
				if other := link + distance; other < k.links {
					word.add(inMemory(other))
				}
				if other := link - distance; other >= 0 && distance > 1 {
					word.add(inMemory(other))
				}
			}
			if link > 0 {
				for i, before := range sums[link-1].word(at).vectors {
					k.vector.xor(before, word.vectors[i])
				}
			}
			word.store(inMemory(link))
		}
	}
}
