package fused

import "sxfs/asm"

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
