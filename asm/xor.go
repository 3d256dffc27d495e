// Package asm holds the XOR kernels of the erasure codes.
//
// XOR computes one sum, and a Program many. Each exists in plain Go, for AVX2,
// for AVX-512 and for NEON. The best that the processor supports is chosen at run
// time; the purego build tag leaves only plain Go. Bounds are checked before any
// assembly runs, and a call that would overrun a buffer panics.
package asm

//go:generate go run -C _gen . -out ../kernels_amd64.s -stubs ../kernels_amd64.go -pkg asm
//go:generate go run -C _gen . -out ../../codes/internal/fused/kernels_amd64.s -stubs ../../codes/internal/fused/kernels_amd64.go -pkg fused

import "crypto/subtle"

// Kernel names the version in use: "AVX-512", "AVX2", "NEON" or "plain Go".
func Kernel() string { return names[best] }

// XOR sets dst to the XOR of the sources, or to zeros if there are none. Each
// source must be at least as long as dst. The first may be dst itself; apart
// from that, none may overlap it.
func XOR(dst []byte, sources ...[]byte) {
	for _, source := range sources {
		if len(source) < len(dst) {
			panic("asm: source is shorter than destination")
		}
	}
	if len(sources) == 0 {
		clear(dst)
		return
	}
	best.xor(dst, sources)
}

func xorGo(dst []byte, sources [][]byte) {
	sum := sources[0][:len(dst)]
	if len(sources) == 1 {
		copy(dst, sum)
	}
	for _, source := range sources[1:] {
		subtle.XORBytes(dst, sum, source)
		sum = dst
	}
}
