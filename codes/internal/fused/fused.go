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

// maxTableSize is the most pointers that a kernel takes.
const maxTableSize = 256

// A table is the places that a kernel takes as pointers, with nil for empty.
// It keeps them by buffer, which is the quickest to resolve.
type table struct {
	size    int
	entries [][]entry
}

type entry struct {
	index  uint8
	offset int32
}

// add appends places, and then empty ones up to count in all.
func (t *table) add(count int, places ...asm.Place) {
	for i, at := range places {
		for len(t.entries) <= at.Buffer {
			t.entries = append(t.entries, nil)
		}
		if at != empty {
			t.entries[at.Buffer] = append(t.entries[at.Buffer], entry{uint8(t.size + i), int32(at.Offset)})
		}
	}
	t.size += count
}

// resolve fills and returns the start of pointers, which must be all nil.
func (t *table) resolve(pointers *[maxTableSize]*byte, buffers [][]byte) []*byte {
	for i, entries := range t.entries {
		buffer := buffers[i]
		for _, e := range entries {
			pointers[e.index] = &buffer[e.offset]
		}
	}
	return pointers[:t.size]
}
