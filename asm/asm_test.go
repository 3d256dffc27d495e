package asm

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"testing"
)

func newRandom() *rand.Rand { return rand.New(rand.NewPCG(1, 2)) }

// guard is how many bytes lie around each buffer, to catch stray writes.
const guard = 128

// compare runs a kernel for every instruction set that this processor has, on
// buffers of the given sizes with the same random bytes at odd addresses. Each
// must leave memory as model does.
func compare(t *testing.T, rng *rand.Rand, sizes []int, model, kernel func(buffers [][]byte)) {
	t.Helper()
	var noise []byte
	starts := make([]int, len(sizes))
	for i, size := range sizes {
		starts[i] = len(noise) + guard + rng.IntN(64)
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

// sumBytes computes a part of a sum one byte at a time.
func sumBytes(buffers [][]byte, sum Sum, from, to int) {
	for i := from; i < to; i++ {
		var b byte
		for _, source := range sum.Sources {
			b ^= buffers[source.Buffer][source.Offset+i]
		}
		buffers[sum.Dst.Buffer][sum.Dst.Offset+i] = b
	}
}

func TestXOR(t *testing.T) {
	rng := newRandom()
	for length := range 1100 {
		sources, inPlace := rng.IntN(12), rng.IntN(2)
		var sum Sum
		for i := 1 - inPlace; i <= sources; i++ {
			sum.Sources = append(sum.Sources, Place{Buffer: i})
		}
		compare(t, rng, append([]int{length}, slices.Repeat([]int{length + rng.IntN(3)}, sources)...),
			func(buffers [][]byte) { sumBytes(buffers, sum, 0, length) },
			func(buffers [][]byte) { XOR(buffers[0], buffers[1-inPlace:]...) })
	}
}

// Sums here read what others write, so the order of steps matters.
func TestProgram(t *testing.T) {
	const count, maxOffset, maxLength = 6, 200, 1500
	rng := newRandom()
	for range 300 {
		var program Program
		var model []func([][]byte)
		for range rng.IntN(4) {
			length, step, sums := rng.IntN(maxLength), 1+rng.IntN(1<<rng.IntN(12)), make([]Sum, rng.IntN(4))
			for i := range sums {
				order := rng.Perm(count)
				sums[i].Dst = Place{order[0], rng.IntN(maxOffset)}
				if rng.IntN(2) == 0 {
					sums[i].Sources = []Place{sums[i].Dst}
				}
				for _, buffer := range order[1:][:rng.IntN(count)] {
					sums[i].Sources = append(sums[i].Sources, Place{buffer, rng.IntN(maxOffset)})
				}
			}
			program.Loop(length, step, sums...)
			model = append(model, func(buffers [][]byte) {
				for at := 0; at < length; at += step {
					for _, sum := range sums {
						sumBytes(buffers, sum, at, min(at+step, length))
					}
				}
			})
		}
		compare(t, rng, slices.Repeat([]int{maxOffset + maxLength}, count), func(buffers [][]byte) {
			for _, loop := range model {
				loop(buffers)
			}
		}, program.Run)
	}
}
