package fused

import (
	"math"
	"slices"

	"sxfs/asm"
)

// The generator has the same limits.
const (
	maxChainLinks  = 4
	maxChainPlaces = 256
	chainTile      = 3 // words
)

// A Term is some bytes at a place, laid along an axis with the first at Start.
// It counts as zero elsewhere.
type Term struct {
	asm.Place
	Start, Length int
}

// A Link solves one sequence, as the XOR of known terms and of the sequences of
// the other links.
type Link struct {
	Known []Term
	// Unknown has a term for each link. This link's own is where the result goes.
	// That of the link before must lie just as that link's own does.
	Unknown []Term
}

// A Chain solves sequences that depend on each other in one pass, taking a word
// of each link in turn. Its twin is an asm.Program that does the same in two.
type Chain struct {
	links, terms int
	// places has the buffer and offset of each term at position 0: the unknown ones
	// by link, then the first known one of every link, the second, and so on. After the
	// terms come the places to prefetch from.
	places []int32
	// masks has a byte for each word of each term in the tiles where any is absent.
	// A tile's known terms come first.
	masks                      []byte
	innerFrom, innerTo, length int
	reach                      reach
}

// NewChain returns nil unless there is a kernel for these links, which must have
// equally many known terms, and at least one. All terms must start and end at
// whole words of the axis.
func NewChain(size int, links []Link) *Chain {
	if !best.hasChain() || size != wordSize || len(links) < 2 || len(links) > maxChainLinks {
		return nil
	}
	var known, unknown []Term
	from, to := math.MaxInt, math.MinInt
	for i, link := range links {
		unknown = append(unknown, link.Unknown...)
		from, to = min(from, link.Unknown[i].Start), max(to, link.Unknown[i].Start+link.Unknown[i].Length)
	}
	for i := range links[0].Known {
		for _, link := range links {
			known = append(known, link.Known[i])
		}
	}
	terms := slices.Concat(unknown, known)
	places := slices.Concat(terms, fronts(terms))
	if len(places) > maxChainPlaces {
		return nil
	}

	c := &Chain{links: len(links), terms: len(terms), length: to - from, innerTo: to - from}
	for _, t := range places {
		c.places = append(c.places, int32(t.Buffer), int32(t.Offset+from-t.Start))
		c.innerFrom, c.innerTo = max(c.innerFrom, t.Start-from), min(c.innerTo, t.Start+t.Length-from)
		c.reach.admit(t.Place, t.Length)
	}
	const tileSize = chainTile * wordSize
	c.innerTo = max(0, c.innerTo) / tileSize * tileSize
	for at := 0; at < c.length; at += tileSize {
		if at < c.innerFrom || at >= c.innerTo {
			c.addMasks(known, from+at)
			c.addMasks(unknown, from+at)
		}
	}
	c.masks = append(c.masks, 0) // The kernel loads two bytes at a time.
	return c
}

// fronts returns the term of each sequence that gets to its bytes first.
func fronts(terms []Term) (fronts []Term) {
	for _, t := range terms {
		if i := slices.IndexFunc(fronts, func(front Term) bool { return front.Place == t.Place }); i < 0 {
			fronts = append(fronts, t)
		} else if t.Start < fronts[i].Start {
			fronts[i] = t
		}
	}
	return fronts
}

func (c *Chain) addMasks(terms []Term, tile int) {
	for _, t := range terms {
		for word := range chainTile {
			var mask byte
			if at := tile + word*wordSize; t.Start <= at && at < t.Start+t.Length {
				mask = math.MaxUint8
			}
			c.masks = append(c.masks, mask)
		}
	}
}

// Run panics, with nothing written, if a buffer is missing or too short.
func (c *Chain) Run(buffers [][]byte) {
	c.reach.check(buffers)
	best.chain(c, buffers)
}
