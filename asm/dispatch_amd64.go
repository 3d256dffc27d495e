//go:build !purego

package asm

import "golang.org/x/sys/cpu"

// An instructionSet selects among the versions of each kernel. A switch does
// that, because arguments passed through a function value escape to the heap.
type instructionSet int

const (
	plainGo instructionSet = iota
	avx2
	avx512
)

var names = [...]string{plainGo: "plain Go", avx2: "AVX2", avx512: "AVX-512"}

// best is the last instruction set that this processor supports.
var best = detect()

func detect() instructionSet {
	switch {
	case !cpu.X86.HasAVX2:
		return plainGo
	case !cpu.X86.HasAVX512F:
		return avx2
	default:
		return avx512
	}
}

func (s instructionSet) xor(dst []byte, sources [][]byte) {
	switch s {
	case avx512:
		xorAVX512(dst, sources)
	case avx2:
		xorAVX2(dst, sources)
	default:
		xorGo(dst, sources)
	}
}

func (s instructionSet) run(code []int32, buffers [][]byte) {
	switch s {
	case avx512:
		runAVX512(code, buffers)
	case avx2:
		runAVX2(code, buffers)
	default:
		runGo(code, buffers)
	}
}
