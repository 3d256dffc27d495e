package fused

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"testing"

	"sxfs/asm"
)

func newRandom() *rand.Rand { return rand.New(rand.NewPCG(1, 2)) }

// guard is how many bytes lie around each buffer, to catch stray writes.
const guard = 128

// compare runs a kernel for every instruction set that this processor has, on
// buffers of the given sizes with the same random bytes at odd addresses. Each
// must leave memory as model does.
func compare(t *testing.T, rng *rand.Rand, sizes []int, model, kernel func(buffers [][]byte)) {
	t.Helper()
	compareAligned(t, rng, 1, sizes, model, kernel)
}

// compareAligned is compare with buffers at multiples of alignment, up to a word.
func compareAligned(t *testing.T, rng *rand.Rand, alignment int, sizes []int, model, kernel func(buffers [][]byte)) {
	t.Helper()
	var noise []byte
	starts := make([]int, len(sizes))
	for i, size := range sizes {
		starts[i] = (len(noise) + guard + rng.IntN(wordSize)) / alignment * alignment
		for len(noise) < starts[i]+size+guard {
			noise = binary.LittleEndian.AppendUint64(noise, rng.Uint64())
		}
	}
	run := func(f func([][]byte)) []byte {
		memory, buffers := slices.Clone(noise), make([][]byte, len(sizes))
		for i, size := range sizes {
			buffers[i] = memory[starts[i]:][:size]
		}
		f(buffers)
		return memory
	}
	want := run(model)
	detected := best
	defer func() { best = detected }()
	for best = plainGo; best <= detected; best++ {
		if !bytes.Equal(run(kernel), want) {
			t.Fatalf("instruction set %d differs from the model on buffers of %v bytes", best, sizes)
		}
	}
}

// twin returns the plain Go version of a kernel.
func twin(kernel func([][]byte)) func([][]byte) {
	return func(buffers [][]byte) {
		detected := best
		defer func() { best = detected }()
		best = plainGo
		kernel(buffers)
	}
}

func TestGrid(t *testing.T) {
	rng := newRandom()
	for trial := range 200 {
		length := trial % 37 * wordSize
		if trial%7 == 0 {
			length += rng.IntN(wordSize)
		}
		// Each row has a buffer, with its sum first. The last has the columns' sums.
		rows := make([]asm.Place, 2+2*rng.IntN(maxGridBuffers/2))
		columns := make([]asm.Place, 1+rng.IntN(maxGridColumns))
		for i := range rows {
			rows[i] = asm.Place{Buffer: i}
		}
		for j := range columns {
			columns[j] = asm.Place{Buffer: len(rows), Offset: j * length}
		}
		density, order := rng.IntN(len(rows)*len(columns)+1), rng.Perm(len(rows)*len(columns))
		grid := NewGrid(length, rows, columns, func(row, column int) (asm.Place, bool) {
			return asm.Place{Buffer: row, Offset: (1 + column) * length}, order[row*len(columns)+column] < density
		})
		compare(t, rng, slices.Repeat([]int{(1 + len(columns)) * length}, len(rows)+1), twin(grid.Run), grid.Run)
	}
}

// Large sums are streamed, but only if they are aligned: otherwise that faults.
func TestLargeGrid(t *testing.T) {
	const rows, columns, length = 4, 4, streamSize/8 + 7*wordSize
	rng := newRandom()
	for _, c := range []struct{ alignment, offset int }{{wordSize, 0}, {wordSize, 8}, {1, 0}} {
		var sums []asm.Place
		for i := range rows + columns {
			sums = append(sums, asm.Place{Buffer: rows, Offset: c.offset + i*length})
		}
		grid := NewGrid(length, sums[:rows], sums[rows:], func(row, column int) (asm.Place, bool) {
			return asm.Place{Buffer: row, Offset: column * length}, row != column
		})
		if want := c.offset == 0; grid.large != want {
			t.Errorf("sums at offset %d: streaming is %t, want %t", c.offset, grid.large, want)
		}
		sizes := append(slices.Repeat([]int{columns * length}, rows), c.offset+len(sums)*length)
		compareAligned(t, rng, c.alignment, sizes, twin(grid.Run), grid.Run)
	}
}

func TestSCode(t *testing.T) {
	rng := newRandom()
	for _, width := range []int{4, 5, 6, 7, 10, 11, 12, 13} {
		for words := 1; words < 12; words++ {
			encode := func(columns [][]byte) { SCode(columns, words*wordSize) }
			compare(t, rng, slices.Repeat([]int{width &^ 1 * words * wordSize}, width), twin(encode), encode)
		}
	}
}

func TestTwoTone(t *testing.T) {
	rng := newRandom()
	for rows := 2; rows <= 4; rows++ {
		encode := func(buffers [][]byte) { TwoTone(buffers[:rows], buffers[rows:], 0) }
		stream := func(buffers [][]byte) { TwoTone(buffers[:rows], buffers[rows:], streamSize) }
		for _, columns := range []int{1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 33} {
			for words := range 40 {
				sizes := slices.Repeat([]int{words * wordSize}, rows+columns)
				for i := range rows {
					sizes[i] += max(slope(i, rows), -slope(i, rows)) * (columns - 1) * wordSize
				}
				compare(t, rng, sizes, twin(encode), encode)
				compareAligned(t, rng, []int{1, wordSize}[words%2], sizes, twin(encode), stream)
			}
		}
	}
}
