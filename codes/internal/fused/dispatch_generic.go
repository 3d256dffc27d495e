//go:build !(amd64 || arm64) || purego

package fused

// An instructionSet selects among the versions of each kernel.
type instructionSet int

const plainGo instructionSet = 0

// best is the last instruction set that this processor supports.
var best = plainGo

func (instructionSet) grid(g *Grid, buffers [][]byte) { g.plain.Run(buffers) }

func (instructionSet) hasTwoTone(int) bool { return true }

func (instructionSet) twoTone(parity, data [][]byte, _ bool) { twoToneGo(parity, data) }

func (instructionSet) chain(c *Chain, buffers [][]byte) { c.plain.Run(buffers) }
