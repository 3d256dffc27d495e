//go:build !purego

package fused

// An instructionSet selects among the versions of each kernel, as in package asm.
type instructionSet int

const (
	plainGo instructionSet = iota
	neon
)

// best is the last instruction set that this processor supports. Go needs NEON.
var best = neon

// NEON has too few registers for a sweep, or for many columns, to beat a Program.
func (s instructionSet) grid(g *Grid, buffers [][]byte) {
	if u := g.unrolled; s == neon && u != nil && u.lines == fewLines {
		var room [maxTableSize]*byte
		unrolled6NEON(u.table.resolve(&room, buffers), g.length, u.decode)
	} else {
		g.plain.Run(buffers)
	}
}

// A fourth row would leave registers only for tiles too short to beat a Program.
func (s instructionSet) hasTwoTone(rows int) bool { return s == neon && rows <= 3 }

func (s instructionSet) twoTone(parity, data [][]byte, _ bool) {
	const tile = 4 * wordSize
	done := 0
	clearOverhangs(parity, data)
	if s.hasTwoTone(len(parity)) && len(data[0]) >= tile {
		done = len(data[0]) / tile * tile
		twoToneNEON(parity, data, done)
	}
	finishTwoTone(parity, data, done)
}

func (s instructionSet) chain(c *Chain, buffers [][]byte) {
	if s == neon {
		var room [maxTableSize]*byte
		chainNEON(c.table.resolve(&room, buffers), c.links, c.length)
	} else {
		c.plain.Run(buffers)
	}
}

//go:noescape
func unrolled6NEON(table []*byte, length int, decode bool)

//go:noescape
func twoToneNEON(parity, data [][]byte, length int)

//go:noescape
func chainNEON(table []*byte, links, length int)
