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

// lines returns empty rows and then columns, with their results in one buffer.
func lines(rows, columns, buffer int) []Line {
	list := make([]Line, rows+columns)
	for i := range list {
		list[i].Dst, list[i].IsColumn = asm.Place{Buffer: buffer, Offset: i * wordSize}, i >= rows
	}
	return list
}

// gridWith compiles two rows and a column that have the given sources.
func gridWith(sources ...[]asm.Place) {
	list := lines(2, 1, 1)
	for i := range sources {
		list[i].Sources = sources[i]
	}
	NewGrid(wordSize, list)
}

// links returns a chain's links, which all have the start of buffer 0 for every term.
func links(count, known int) []Link {
	return slices.Repeat([]Link{{make([]asm.Place, known), make([]asm.Place, count)}}, count)
}

func TestWrongArgumentsPanicBeforeAKernelRuns(t *testing.T) {
	cell, twoCells, result := []asm.Place{{}}, []asm.Place{{}, {Offset: 64}}, []asm.Place{{Buffer: 1}}
	for name, call := range map[string]func(){
		"Grid: short buffer":       func() { NewGrid(64, lines(2, 1, 1)).Run(sized(64, 191)) },
		"Grid: no rows":            func() { NewGrid(64, lines(0, 1, 1)) },
		"Grid: odd rows":           func() { NewGrid(64, lines(3, 1, 1)) },
		"Grid: too many rows":      func() { NewGrid(64, lines(maxGridLines+2, 1, 1)) },
		"Grid: too many columns":   func() { NewGrid(64, lines(2, maxGridLines+1, 1)) },
		"Grid: too many buffers":   func() { NewGrid(64, lines(2, 1, maxGridBuffers)) },
		"Grid: a cell on two rows": func() { gridWith(cell, cell) },
		"Grid: two own cells":      func() { gridWith(twoCells) },
		"Grid: crossing twice":     func() { gridWith(twoCells, nil, twoCells) },
		"Grid: row takes in row":   func() { gridWith(nil, result) },
		"Grid: result from afar":   func() { gridWith(nil, nil, result) },
		"Chain: short buffer":      func() { NewChain(ChainTile, links(2, 1)).Run(sized(ChainTile - 1)) },
		"Chain: no length":         func() { NewChain(0, links(2, 1)) },
		"Chain: part of a tile":    func() { NewChain(wordSize, links(2, 1)) },
		"Chain: one link":          func() { NewChain(ChainTile, links(1, 1)) },
		"Chain: too many links":    func() { NewChain(ChainTile, links(maxChainLinks+1, 1)) },
		"Chain: nothing known":     func() { NewChain(ChainTile, links(2, 0)) },
		"Chain: too much known":    func() { NewChain(ChainTile, links(2, maxTableSize/2-1)) },
		"Chain: uneven links":      func() { NewChain(ChainTile, append(links(2, 1)[:1], links(2, 2)[1])) },
		"Chain: broken":            func() { NewChain(ChainTile, append(links(2, 1)[:1], Link{cell, slices.Concat(result, cell)})) },
		"TwoTone: one row":         func() { TwoTone(sized(64), sized(64), 0) },
		"TwoTone: no data":         func() { TwoTone(sized(64, 64), nil, 0) },
		"TwoTone: part of a word":  func() { TwoTone(sized(65, 65), sized(65), 0) },
		"TwoTone: short data":      func() { TwoTone(sized(64, 128), sized(64, 0), 0) },
		"TwoTone: short parity":    func() { TwoTone(sized(64, 64), sized(64, 64), 0) },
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
