package fused

import (
	"slices"

	"sxfs/asm"
)

// The generator has the same limits.
const (
	maxChainLinks = 4
	// ChainTile is the unit of a Chain's length.
	ChainTile = 4 * wordSize
)

// A Link solves one sequence, as the XOR of known terms and of the sequences of
// the other links.
type Link struct {
	// Known has no results in it, but the first may be this link's own place.
	Known []asm.Place
	// Unknown has a place for each link. This link's own is where the result goes.
	// That of the link before must be where that link's result goes.
	Unknown []asm.Place
}

// A Chain solves sequences that depend on each other in one pass, taking a word
// of each link in turn. Run is safe for concurrent use.
type Chain struct {
	links, length int
	reach         reach
	plain         asm.Program
	// table has the unknown terms by link, then a known one of every link, then
	// another, and so on.
	table table
	// adjacent has bit i set if link i takes the word that link i+1 solved last.
	adjacent uint8
}

// HasChain reports whether there is a kernel for words of the given size, and for
// that many links with so many known terms each.
func HasChain(size, links, known int) bool { return best != plainGo && fitsChain(size, links, known) }

func fitsChain(size, links, known int) bool {
	return size == wordSize && links >= 2 && links <= maxChainLinks && known >= 1 && links*(links+known) <= maxTableSize
}

// NewChain returns the chain that solves length bytes of each link, in words of
// 64 bytes. It panics unless the length is a positive multiple of ChainTile, and
// the links have equally many known terms, within the limits of HasChain.
func NewChain(length int, links []Link) *Chain {
	if length <= 0 || length%ChainTile != 0 || len(links) == 0 || !fitsChain(wordSize, len(links), len(links[0].Known)) {
		panic("fused: no chain kernel for this shape")
	}
	c := &Chain{links: len(links), length: length}
	sums := make([]asm.Sum, c.links)
	for i, link := range links {
		if len(link.Known) != len(links[0].Known) || len(link.Unknown) != c.links ||
			i > 0 && link.Unknown[i-1] != sums[i-1].Dst {
			panic("fused: the links do not form a chain")
		}
		sums[i] = asm.Sum{Dst: link.Unknown[i], Sources: slices.Concat(link.Known, link.Unknown[:i], link.Unknown[i+1:])}
		c.table.add(c.links, link.Unknown...)
		if own := link.Unknown[i]; i > 0 && links[i-1].Unknown[i] == (asm.Place{Buffer: own.Buffer, Offset: own.Offset - wordSize}) {
			c.adjacent |= 1 << (i - 1)
		}
	}
	for term := range links[0].Known {
		for _, link := range links {
			c.table.add(1, link.Known[term])
		}
	}
	c.plain.Loop(length, wordSize, sums...)
	c.reach.admit(length, sums)
	return c
}

// Run panics, with nothing written, if a buffer is missing or too short.
func (c *Chain) Run(buffers [][]byte) {
	c.reach.check(buffers)
	best.chain(c, buffers)
}
