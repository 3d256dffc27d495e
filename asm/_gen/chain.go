package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// These are the same as in package fused.
const (
	maxChainLinks  = 4
	maxChainPlaces = 256
	chainTile      = 3
)

// chainLead is how many words ahead a chain prefetches.
const chainLead = 15

// A chain emits the kernel of fused.Chain for one number of links.
//
// A tile is a few words of every link, in registers. It first takes in the known
// terms, which need no order. Then its words are finished and stored one by one.
// The link before is at hand in a register; the others are loaded again.
type chain struct {
	links int
	// pointers has each term's address at position 0, in the order of Chain.places.
	pointers      Mem
	at, masks     reg.Register
	termsEnd, end reg.Register
	results       []reg.Register // the pointers of the links' own terms
	zero          reg.Register
}

func chainKernel() {
	TEXT("chainAVX512", 0, "func(places []int32, masks []byte, buffers [][]byte, links, terms, innerFrom, innerTo, length int)")
	Pragma("noescape")
	k := chain{pointers: AllocLocal(8 * maxChainPlaces), at: GP64(), termsEnd: GP64(), end: GP64(), zero: ZMM()}
	k.resolve()
	k.masks = Load(Param("masks").Base(), GP64())
	innerFrom, innerTo := Load(Param("innerFrom"), GP64()), Load(Param("innerTo"), GP64())
	length := Load(Param("length"), GP64())
	XORQ(k.at, k.at)
	VPBROADCASTQ(k.at, k.zero)

	for k.links = 2; k.links <= maxChainLinks; k.links++ {
		CMPQ(Load(Param("links"), GP64()), U8(k.links))
		JNE(LabelRef(k.label("end")))

		k.results = nil
		for link := range k.links {
			k.results = append(k.results, fetch(k.pointers.Offset(8*(link*k.links+link))))
		}

		Label(k.label("next"))
		CMPQ(k.at, innerFrom)
		JB(LabelRef(k.label("edge")))
		CMPQ(k.at, innerTo)
		JAE(LabelRef(k.label("edge")))
		k.tile(false)
		JMP(LabelRef(k.label("next")))

		Label(k.label("edge"))
		CMPQ(k.at, length)
		JAE(LabelRef(k.label("end")))
		k.tile(true)
		JMP(LabelRef(k.label("next")))

		Label(k.label("end"))
	}
	VZEROUPPER()
	RET()
}

func (k chain) label(name string) string { return fmt.Sprint("links", k.links, "_", name) }

// resolve emits the loop that fills pointers, and finds their ends.
func (k chain) resolve() {
	place, left := Load(Param("places").Base(), GP64()), Load(Param("places").Len(), GP64())
	buffers, buffer, address := Load(Param("buffers").Base(), GP64()), GP64(), GP64()
	LEAQ(k.pointers, k.end)
	LEAQ(Mem{Base: k.end, Index: Load(Param("terms"), GP64()), Scale: 8}, k.termsEnd)
	Label("resolve")
	MOVL(Mem{Base: place, Disp: placeBuffer}, buffer.As32())
	MOVLQSX(Mem{Base: place, Disp: placeOffset}, address)
	LEAQ(Mem{Base: buffer, Index: buffer, Scale: 2}, buffer)
	ADDQ(Mem{Base: buffers, Index: buffer, Scale: sliceSize / 3}, address)
	MOVQ(address, Mem{Base: k.end})
	ADDQ(U8(8), k.end)
	ADDQ(U8(placeSize), place)
	SUBQ(U8(2), left)
	JNZ(LabelRef("resolve"))
}

// tile emits one tile. At an edge, a mask says whether each word of each term exists.
func (k chain) tile(edge bool) {
	// masked emits an instruction on a word of a term, counted from k.masks.
	masked := func(instruction func(...Op), term, word int, operands ...Op) {
		if last := len(operands) - 1; edge {
			mask := K()
			KMOVW(Mem{Base: k.masks, Disp: term*chainTile + word}, mask)
			operands = append(operands[:last:last], mask, operands[last])
		}
		instruction(operands...)
	}
	skipMasks := func(terms int) {
		if edge {
			ADDQ(U8(terms*chainTile), k.masks)
		}
	}
	wordOf := func(base reg.Register, word int) Mem {
		return Mem{Base: base, Index: k.at, Scale: 1, Disp: word * wordSize}
	}

	sums := make([][]reg.Register, k.links)
	for link := range sums {
		sums[link] = zmm.registers(chainTile)
		for _, sum := range sums[link] {
			zmm.move(k.zero, sum)
		}
	}
	known, loop := GP64(), k.label(fmt.Sprint("known_", edge))
	LEAQ(k.pointers.Offset(8*k.links*k.links), known)
	Label(loop)
	for link := range sums {
		base := fetch(Mem{Base: known, Disp: 8 * link})
		for word, sum := range sums[link] {
			masked(VPXORQ, link, word, wordOf(base, word), sum, sum)
		}
	}
	skipMasks(k.links)
	ADDQ(U8(8*k.links), known)
	CMPQ(known, k.termsEnd)
	JB(LabelRef(loop))

	Label(loop + "_prefetch")
	front := fetch(Mem{Base: known})
	for word := range chainTile {
		PREFETCHT0(wordOf(front, chainLead+word))
	}
	ADDQ(U8(8), known)
	CMPQ(known, k.end)
	JB(LabelRef(loop + "_prefetch"))

	for word := range chainTile {
		for link := range sums {
			sum, first := sums[link][word], link*k.links
			inMemory := func(other int) Mem { return wordOf(fetch(k.pointers.Offset(8*(first+other))), word) }
			// The nearest links come last, for they are the last to be ready.
			for distance := k.links - 1; distance > 0; distance-- {
				if other := link + distance; other < k.links {
					masked(VPXORQ, first+other, word, inMemory(other), sum, sum)
				}
				if other := link - distance; other >= 0 && distance == 1 {
					masked(VPXORQ, first+other, word, sums[other][word], sum, sum)
				} else if other >= 0 {
					masked(VPXORQ, first+other, word, inMemory(other), sum, sum)
				}
			}
			// A branch, since a masked store would hold up the loads that follow it.
			stored := k.label(fmt.Sprintf("stored_%d_%d", word, link))
			if edge {
				CMPB(Mem{Base: k.masks, Disp: (first+link)*chainTile + word}, U8(0))
				JE(LabelRef(stored))
			}
			zmm.move(sum, wordOf(k.results[link], word))
			if edge {
				Label(stored)
			}
		}
	}
	skipMasks(k.links * k.links)
	ADDQ(U32(chainTile*wordSize), k.at)
}
