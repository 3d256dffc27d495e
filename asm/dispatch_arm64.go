//go:build !purego

package asm

// An instructionSet selects among the versions of each kernel.
type instructionSet int

const (
	plainGo instructionSet = iota
	neon
)

var names = [...]string{plainGo: "plain Go", neon: "NEON"}

// best is the last instruction set that this processor supports. Go needs NEON.
var best = neon

func (s instructionSet) xor(dst []byte, sources [][]byte) {
	if s == neon {
		xorNEON(dst, sources)
	} else {
		xorGo(dst, sources)
	}
}

func (s instructionSet) run(code []int32, buffers [][]byte) {
	if s == neon {
		runNEON(code, buffers)
	} else {
		runGo(code, buffers)
	}
}

//go:noescape
func xorNEON(dst []byte, sources [][]byte)

//go:noescape
func runNEON(code []int32, buffers [][]byte)
