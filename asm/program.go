package asm

import (
	"math"
	"math/rand/v2"
	"slices"
)

// A Place is a position in one of the buffers that a Program runs on.
type Place struct {
	Buffer, Offset int
}

// A Sum sets the bytes at Dst to the XOR of those at the Sources, as XOR does.
type Sum struct {
	Dst     Place
	Sources []Place
}

// A Program is a sequence of loops over sums. It is built once and then run on
// any buffers that are long enough, in one call of a kernel however short its
// loops are. The zero value does nothing. Run is safe for concurrent use.
type Program struct {
	// code is what the kernels interpret:
	//
	//	loop:  length  step  size of its sums in int32s  sum...
	//	sum:   number of sources  destination  source...
	//	place: buffer  offset
	code []int32
	// reach is how many bytes of each buffer the code touches.
	reach []int
}

// Sizes of the parts of a program's code, in int32s.
const (
	loopHeaderSize = 3
	sumHeaderSize  = 3
	placeSize      = 2
)

// Loop appends a loop that computes length bytes of each sum, step bytes at a
// time: the first step of every sum in turn, then the second, and so on. Sums
// that share sources therefore find them in cache, and a sum may use what was
// computed before it. Within a step, the rule of XOR on overlap holds.
//
// Loop panics unless step is positive and all places lie within the first 2 GiB
// of their buffers. It keeps no reference to the sums.
func (p *Program) Loop(length, step int, sums ...Sum) {
	if length < 0 || step <= 0 {
		panic("asm: loop with a negative length or no step")
	}
	if length == 0 || len(sums) == 0 {
		return
	}
	size := 0
	for _, sum := range sums {
		p.admit(sum.Dst, length)
		for _, source := range sum.Sources {
			p.admit(source, length)
		}
		size += sumHeaderSize + placeSize*len(sum.Sources)
	}
	p.code = append(p.code, narrow(length), narrow(min(step, length)), narrow(size))
	order := rand.New(rand.NewPCG(0, 0))
	for _, sum := range sums {
		p.code = append(p.code, int32(len(sum.Sources)), int32(sum.Dst.Buffer), int32(sum.Dst.Offset))
		for _, source := range scramble(sum.Sources, order) {
			p.code = append(p.code, int32(source.Buffer), int32(source.Offset))
		}
	}
}

// scramble returns sources in an irregular order, but for the first, which may be
// the destination. In their natural order they are often evenly spaced. The
// processor then prefetches along that stride past the end of every sum, and what
// it fetches in vain takes up to half of the cache's bandwidth.
func scramble(sources []Place, order *rand.Rand) []Place {
	sources = slices.Clone(sources)
	rest := sources[min(1, len(sources)):]
	order.Shuffle(len(rest), func(i, j int) { rest[i], rest[j] = rest[j], rest[i] })
	return sources
}

// admit checks that length bytes at a place can be encoded, and has Run insist on them.
func (p *Program) admit(at Place, length int) {
	end := narrow(int(narrow(at.Offset)) + length)
	for len(p.reach) <= int(narrow(at.Buffer)) {
		p.reach = append(p.reach, 0)
	}
	p.reach[at.Buffer] = max(p.reach[at.Buffer], int(end))
}

func narrow(n int) int32 {
	if n < 0 || n > math.MaxInt32 {
		panic("asm: loop out of range")
	}
	return int32(n)
}

// Run runs the loops in order. It panics, with nothing written, if a buffer is
// missing or too short.
func (p *Program) Run(buffers [][]byte) {
	for i, reach := range p.reach {
		if i >= len(buffers) || len(buffers[i]) < reach {
			panic("asm: buffer is too short for the program")
		}
	}
	best.run(p.code, buffers)
}

func runGo(code []int32, buffers [][]byte) {
	for len(code) > 0 {
		length, step, end := int(code[0]), int(code[1]), loopHeaderSize+int(code[2])
		for at := 0; at < length; at += step {
			stepGo(code[loopHeaderSize:end], buffers, at, min(step, length-at))
		}
		code = code[end:]
	}
}

// stepGo computes n bytes of each sum, starting at bytes past its places.
func stepGo(sums []int32, buffers [][]byte, at, n int) {
	resolve := func(place []int32) []byte { return buffers[place[0]][int(place[1])+at:][:n] }
	for len(sums) > 0 {
		dst, end := resolve(sums[1:]), sumHeaderSize+placeSize*int(sums[0])
		if end == sumHeaderSize {
			clear(dst)
		} else {
			copy(dst, resolve(sums[sumHeaderSize:]))
		}
		for i := sumHeaderSize + placeSize; i < end; i += placeSize {
			xorGo(dst, [][]byte{dst, resolve(sums[i:])})
		}
		sums = sums[end:]
	}
}
