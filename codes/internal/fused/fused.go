// Package fused holds the kernels that compute several results from one pass over
// the data. Each has a plain Go twin; a Grid's and a Chain's are asm.Programs.
//
// Package asm chooses the instruction set, and its generator writes the assembly.
// A call that would overrun a buffer panics before any of that runs.
package fused

import "sxfs/asm"

// wordSize is a cache line, and the widest register.
const wordSize = 64

// streamSize is the least output that bypasses the cache. Less is likely to be
// there still when the caller reads it.
const streamSize = 4 << 20

// A reach is how many bytes of each buffer a kernel touches.
type reach []int

// admit extends the reach over length bytes at every place of some sums.
func (r *reach) admit(length int, sums []asm.Sum) {
	extend := func(at asm.Place) {
		for len(*r) <= at.Buffer {
			*r = append(*r, 0)
		}
		(*r)[at.Buffer] = max((*r)[at.Buffer], at.Offset+length)
	}
	for _, sum := range sums {
		extend(sum.Dst)
		for _, source := range sum.Sources {
			extend(source)
		}
	}
}

// check panics if a buffer is missing or too short.
func (r reach) check(buffers [][]byte) {
	for i, size := range r {
		if i >= len(buffers) || len(buffers[i]) < size {
			panic("fused: buffer is too short for the kernel")
		}
	}
}

// empty stands for a place that is not there.
var empty = asm.Place{Buffer: -1}
