package main

import (
	"fmt"
	"slices"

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
//
// A solved word takes some ten cycles to be stored and loaded again, and the next
// word of a neighbour may wait for it. So the link before is taken from registers,
// and so is the link after if it is just one word behind.
type chain struct {
	instructionSet
	links     int
	table, at reg.Register
	// Solving needs all other registers, so these are on the stack.
	tableEnd, length, adjacent Mem
	// behind has, for each link but the last, the latest word of the link after it.
	behind []tile
}

func chainKernel(set instructionSet) {
	TEXT("chain"+set.name, NOSPLIT, "func(table []*byte, links, length int, adjacent uint8)")
	Pragma("noescape")
	k := chain{
		instructionSet: set,
		table:          Load(Param("table").Base(), GP64()),
		at:             GP64(),
		tableEnd:       AllocLocal(8),
		length:         AllocLocal(8),
		adjacent:       AllocLocal(8),
	}
	end := Load(Param("table").Len(), GP64())
	LEAQ(Mem{Base: k.table, Index: end, Scale: 8}, end)
	MOVQ(end, k.tableEnd)
	MOVQ(Load(Param("length"), GP64()), k.length)
	MOVB(Load(Param("adjacent"), GP8L()), k.adjacent)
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
	for k.links*size+(k.links-1)*wordSize > k.registers*k.vector.size {
		size /= 2
	}
	for link := range k.links - 1 {
		k.behind = append(k.behind, k.vector.tile(wordSize))
		k.behind[link].load(k.term(k.table, link*k.links+link+1))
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
	unknown := make([][]Mem, k.links)
	for link := range unknown {
		unknown[link] = make([]Mem, k.links)
		for other := range k.links {
			if other != link-1 {
				unknown[link][other] = k.term(k.table, link*k.links+other)
			}
		}
	}
	behind := slices.Clone(k.behind)
	for at := 0; at < sums[0].size(); at += wordSize {
		for link, sum := range sums {
			word := sum.word(at)
			// The neighbours come last, for they are the last to be ready.
			for other, term := range unknown[link] {
				if other < link-1 || other > link+1 {
					word.add(term.Offset(at))
				}
			}
			if link+1 < k.links {
				k.addNext(link, at, word, behind[link], unknown[link][link+1])
			}
			if link > 0 {
				word.combine(k.vector.xor, sums[link-1].word(at))
				behind[link-1] = word
			}
			word.store(unknown[link][link].Offset(at))
		}
	}
	for link, word := range k.behind {
		word.combine(k.vector.move, behind[link])
	}
}

// addNext adds the link after, from its latest word if it is adjacent.
func (k chain) addNext(link, at int, word, latest tile, term Mem) {
	label := k.label(fmt.Sprintf("link%d_byte%d_", link, at))
	TESTB(U8(1<<link), k.adjacent)
	JNZ(LabelRef(label + "adjacent"))
	word.add(term.Offset(at))
	JMP(LabelRef(label + "added"))
	Label(label + "adjacent")
	word.combine(k.vector.xor, latest)
	Label(label + "added")
}
