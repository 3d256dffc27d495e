//go:build !(amd64 || arm64) || purego

package asm

// An instructionSet selects among the versions of each kernel.
type instructionSet int

const plainGo instructionSet = 0

var names = [...]string{plainGo: "plain Go"}

// best is the last instruction set that this processor supports.
var best = plainGo

func (instructionSet) xor(dst []byte, sources [][]byte) { xorGo(dst, sources) }

func (instructionSet) run(code []int32, buffers [][]byte) { runGo(code, buffers) }
