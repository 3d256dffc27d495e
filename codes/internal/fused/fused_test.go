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
// must leave memory as model does, and touch nothing outside the buffers.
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
	for set := range InstructionSets {
		if !bytes.Equal(run(kernel), want) {
			t.Fatalf("instruction set %d differs from the model on buffers of %v bytes", set, sizes)
		}
		runFenced(t, sizes, kernel)
	}
}

// InstructionSets puts each one that this processor has in use, and yields it.
func InstructionSets(yield func(int) bool) {
	detected := best
	defer func() { best = detected }()
	for best = plainGo; best <= detected && yield(int(best)); {
		best++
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

// randomLines returns a grid with so many rows and columns, and the sizes of its
// buffers. To decode, it has zigzags, and lines have cells of their own.
func randomLines(rng *rand.Rand, rows, columns, length int, decode bool) (lines []Line, sizes []int) {
	sizes = make([]int, maxGridBuffers-rng.IntN(8))
	place := func() asm.Place {
		buffer := rng.IntN(len(sizes))
		sizes[buffer] += length
		return asm.Place{Buffer: buffer, Offset: sizes[buffer] - length}
	}
	lines = make([]Line, rows+columns)
	density := rng.IntN(11)
	for i := range lines {
		lines[i].Dst, lines[i].IsColumn = place(), i >= rows
		for row := range rows {
			if i >= rows && rng.IntN(10) < density {
				cell := place()
				lines[row].Sources, lines[i].Sources = append(lines[row].Sources, cell), append(lines[i].Sources, cell)
			}
		}
	}
	rng.Shuffle(len(lines), func(i, j int) { lines[i], lines[j] = lines[j], lines[i] })
	for i := range lines {
		if decode && rng.IntN(3) > 0 {
			lines[i].Sources = append(lines[i].Sources, place())
		}
		if decode && i > 0 && lines[i].IsColumn != lines[i-1].IsColumn && rng.IntN(8) > 0 {
			lines[i].Sources = append(lines[i].Sources, lines[i-1].Dst)
		}
	}
	return lines, sizes
}

func TestGrid(t *testing.T) {
	rng := newRandom()
	for _, most := range []int{fewLines, manyLines, maxGridLines} {
		for _, length := range []int{0, 63, 255, 256, 257, 320, 511, 895, 896, 897, 1024, 1100, 1792, 2048, 4161} {
			for trial := range 6 {
				rows, columns := most, most
				if trial >= 2 {
					rows, columns = 2+2*rng.IntN(most/2), 1+rng.IntN(most)
				}
				lines, sizes := randomLines(rng, rows, columns, max(1, length), trial%2 == 1)
				grid := NewGrid(length, lines)
				compare(t, rng, sizes, twin(grid.Run), grid.Run)
			}
		}
	}
}

// Large sums are streamed, but only if they are aligned: otherwise that faults.
func TestLargeGrid(t *testing.T) {
	const rows, length = 4, streamSize/8 + 1024
	rng := newRandom()
	for _, c := range []struct{ alignment, offset int }{{wordSize, 0}, {wordSize, 8}, {1, 0}} {
		lines := make([]Line, 2*rows)
		for i := range lines {
			lines[i].Dst, lines[i].IsColumn = asm.Place{Buffer: rows, Offset: c.offset + i*length}, i >= rows
			for other := range rows {
				row, column := i, other
				if i >= rows {
					row, column = other, i-rows
				}
				if row != column {
					lines[i].Sources = append(lines[i].Sources, asm.Place{Buffer: row, Offset: column * length})
				}
			}
		}
		grid := NewGrid(length, lines)
		if want := c.offset == 0; grid.sweep.large != want {
			t.Errorf("sums at offset %d: streaming is %t, want %t", c.offset, grid.sweep.large, want)
		}
		sizes := append(slices.Repeat([]int{rows * length}, rows), c.offset+len(lines)*length)
		compareAligned(t, rng, c.alignment, sizes, twin(grid.Run), grid.Run)
	}
}

// Link i has buffer i for its result, after some words that count as solved. It
// may take any other link's word up to its own turn, and may solve in place.
func TestChain(t *testing.T) {
	const solved = 5
	rng := newRandom()
	for count := 2; count <= maxChainLinks; count++ {
		for _, known := range []int{1, 2, 3, 7, 8, 9, 10, 11, 12, 23, maxTableSize/count - count} {
			length := (1 + rng.IntN(5)) * ChainTile
			links := make([]Link, count)
			for i := range links {
				for other := range count {
					behind := 0
					if other > i || other < i-1 {
						behind = rng.IntN(2)*rng.IntN(solved) + min(1, max(0, other-i))
					}
					links[i].Unknown = append(links[i].Unknown, asm.Place{Buffer: other, Offset: (solved - behind) * wordSize})
				}
				for range known {
					links[i].Known = append(links[i].Known, asm.Place{Buffer: count + rng.IntN(3), Offset: rng.IntN(solved*wordSize + 1)})
				}
				if rng.IntN(2) == 0 {
					links[i].Known[0] = links[i].Unknown[i]
				}
			}
			chain := NewChain(length, links)
			compare(t, rng, slices.Repeat([]int{solved*wordSize + length}, count+3), twin(chain.Run), chain.Run)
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
