package fused

import (
	"slices"
	"strings"
	"testing"

	"sxfs/asm"
)

// sized returns buffers with spare capacity, which must not count as room.
func sized(sizes ...int) (buffers [][]byte) {
	for _, size := range sizes {
		buffers = append(buffers, make([]byte, size, size+1024))
	}
	return buffers
}

func emptyGrid(rows, columns, buffer int) *Grid {
	return NewGrid(64, make([]asm.Place, rows), slices.Repeat([]asm.Place{{Buffer: buffer}}, columns),
		func(int, int) (asm.Place, bool) { return asm.Place{}, false })
}

func TestWrongArgumentsPanicBeforeAKernelRuns(t *testing.T) {
	for name, call := range map[string]func(){
		"Grid: short buffer":      func() { emptyGrid(2, 1, 1).Run(sized(64, 63)) },
		"Grid: no rows":           func() { emptyGrid(0, 1, 1) },
		"Grid: odd rows":          func() { emptyGrid(3, 1, 1) },
		"Grid: too many columns":  func() { emptyGrid(2, maxGridColumns+1, 1) },
		"Grid: too many buffers":  func() { emptyGrid(2, 1, maxGridBuffers) },
		"SCode: wrong width":      func() { SCode(sized(128, 128, 128), 64) },
		"SCode: part of a word":   func() { SCode(sized(256, 256, 256, 256), 63) },
		"SCode: short column":     func() { SCode(sized(256, 256, 256, 255), 64) },
		"TwoTone: one row":        func() { TwoTone(sized(64), sized(64), 0) },
		"TwoTone: no data":        func() { TwoTone(sized(64, 64), nil, 0) },
		"TwoTone: part of a word": func() { TwoTone(sized(65, 65), sized(65), 0) },
		"TwoTone: short data":     func() { TwoTone(sized(64, 128), sized(64, 0), 0) },
		"TwoTone: short parity":   func() { TwoTone(sized(64, 64), sized(64, 64), 0) },
	} {
		t.Run(name, func(t *testing.T) {
			defer func() {
				got := recover()
				if message, _ := got.(string); !strings.HasPrefix(message, "fused: ") {
					t.Errorf("got %v, want a panic from one of our checks", got)
				}
			}()
			call()
		})
	}
}
