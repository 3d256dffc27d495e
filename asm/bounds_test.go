package asm

import (
	"math"
	"strings"
	"testing"
)

// sized returns buffers with spare capacity, which must not count as room.
func sized(sizes ...int) (buffers [][]byte) {
	for _, size := range sizes {
		buffers = append(buffers, make([]byte, size, size+1024))
	}
	return buffers
}

func loop(length, step int, source Place) *Program {
	var p Program
	p.Loop(length, step, Sum{Sources: []Place{source}})
	return &p
}

func TestWrongArgumentsPanicBeforeAKernelRuns(t *testing.T) {
	for name, call := range map[string]func(){
		"XOR: short source":        func() { XOR(make([]byte, 64), sized(64, 63)...) },
		"Program: short source":    func() { loop(64, 64, Place{1, 1}).Run(sized(64, 64)) },
		"Program: short dst":       func() { loop(64, 64, Place{1, 0}).Run(sized(63, 64)) },
		"Program: missing buffer":  func() { loop(64, 64, Place{1, 0}).Run(sized(64)) },
		"Program: negative offset": func() { loop(64, 64, Place{1, -1}) },
		"Program: negative buffer": func() { loop(64, 64, Place{-1, 0}) },
		"Program: huge offset":     func() { loop(64, 64, Place{1, math.MaxInt32}) },
		"Program: huge length":     func() { loop(math.MaxInt, 64, Place{1, 1}) },
		"Program: negative length": func() { loop(-1, 64, Place{1, 0}) },
		"Program: no step":         func() { loop(64, 0, Place{1, 0}) },
	} {
		t.Run(name, func(t *testing.T) {
			defer func() {
				got := recover()
				if message, _ := got.(string); !strings.HasPrefix(message, "asm: ") {
					t.Errorf("got %v, want a panic from one of our checks", got)
				}
			}()
			call()
		})
	}
}
