// Package fused holds the encoders that compute all parities of a code from one
// pass over its data. Each has a plain Go twin; a Grid's is an asm.Program.
//
// As in package asm, the best version that the processor supports is chosen at
// run time, the purego build tag leaves only plain Go, and a call that would
// overrun a buffer panics before any assembly runs. The generator of package asm
// writes the assembly.
package fused

// wordSize is a cache line, and the widest register.
const wordSize = 64
