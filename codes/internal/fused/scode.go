package fused

import "crypto/subtle"

// HasSCode reports whether SCode is a faster way than a Grid to encode that many
// columns with elements of the given size.
//
// SCode needs a register for each anti-diagonal. It takes little of each element
// at a time, so it stalls if they all fall into the same few sets of the cache,
// or if they are many and overflow the second-level cache.
func HasSCode(width, elementSize int) bool {
	stalls := elementSize%1024 == 0 || width >= 10 && elementSize > 4096
	return best.hasSCode() && fitsSCode(width, elementSize) && !stalls
}

func fitsSCode(width, elementSize int) bool {
	p := width | 1
	return (p == 5 || p == 7 || p == 11 || p == 13) && elementSize > 0 && elementSize%wordSize == 0
}

// SCode encodes an S-code in one pass, with all parities in registers.
//
// There are p columns, or p-1 if the first is left out, for p of 5, 7, 11 or 13.
// Each is p-1 elements of elementSize bytes, which is a multiple of 64.
func SCode(columns [][]byte, elementSize int) {
	if !fitsSCode(len(columns), elementSize) {
		panic("fused: no S-code kernel for this shape")
	}
	rows := len(columns) &^ 1
	for _, column := range columns {
		if len(column)/rows < elementSize {
			panic("fused: column is too short")
		}
	}
	best.sCode(columns, elementSize)
}

func sCodeGo(columns [][]byte, elementSize int) {
	p := len(columns) | 1
	first := p - len(columns)
	element := func(column, row int) []byte { return columns[column-first][row*elementSize:][:elementSize] }
	for column := 1; column < p; column++ {
		for _, slope := range []int{1, -1} {
			row := (slope*column + p - 1) % p
			parity := element(column, row)
			clear(parity)
			for other := first; other < p; other++ {
				if r := (row + slope*(column-other) + p) % p; other != column && r != p-1 {
					subtle.XORBytes(parity, parity, element(other, r))
				}
			}
		}
	}
}
