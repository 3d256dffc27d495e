// Package fused holds the kernels that compute several results from one pass over
// the data. Each has a plain Go twin; a Grid's and a Chain's are asm.Programs.
//
// As in package asm, the best version that the processor supports is chosen at
// run time, the purego build tag leaves only plain Go, and a call that would
// overrun a buffer panics before any assembly runs. The generator of package asm
// writes the assembly.
package fused

// wordSize is a cache line, and the widest register.
const wordSize = 64
