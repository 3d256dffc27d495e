// Package fused holds the kernels that compute several results from one pass over
// the data. Each has a plain Go twin; a Grid's and a Chain's are asm.Programs.
//
// Package asm chooses the instruction set, and its generator writes the assembly.
// A call that would overrun a buffer panics before any of that runs.
package fused

import "sxfs/asm"

// wordSize is a cache line, and the widest register.
const wordSize = 64

// A reach is how many bytes of each buffer a kernel touches.
type reach []int

// admit extends the reach over length bytes at a place.
func (r *reach) admit(at asm.Place, length int) {
	for len(*r) <= at.Buffer {
		*r = append(*r, 0)
	}
	(*r)[at.Buffer] = max((*r)[at.Buffer], at.Offset+length)
}

// check panics if a buffer is missing or too short.
func (r reach) check(buffers [][]byte) {
	for i, size := range r {
		if i >= len(buffers) || len(buffers[i]) < size {
			panic("fused: buffer is too short for the kernel")
		}
	}
}
