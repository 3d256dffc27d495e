package fused

import "crypto/subtle"

// HasTwoTone reports whether TwoTone is the best way to encode with words of the
// given size into that many parity rows. An asm.Program can encode any shape, but
// loads the data once for each row.
func HasTwoTone(size, rows int) bool { return fitsTwoTone(size, rows) && best.hasTwoTone(rows) }

func fitsTwoTone(size, rows int) bool { return size == wordSize && rows >= 2 && rows <= 4 }

// TwoTone encodes a two-tone codeword in one pass over the data, whose columns
// must be equally long and a whole number of 64-byte words.
//
// Parity row i has slope s = i - (len(parity)-1)/2. It is set to the XOR of the
// data columns, with column j shifted by s*j words, or by -s*(len(data)-1-j) if
// s is negative. It must be just long enough for that.
//
// Output is how much parity the caller computes in all. If that is too much for
// the cache, it is written past it.
func TwoTone(parity, data [][]byte, output int) {
	if !fitsTwoTone(wordSize, len(parity)) || len(data) == 0 || len(data[0])%wordSize != 0 {
		panic("fused: no two-tone kernel for this shape")
	}
	size := len(data[0])
	for _, column := range data {
		if len(column) != size {
			panic("fused: data columns differ in length")
		}
	}
	for i, row := range parity {
		s := slope(i, len(parity))
		if len(row) != size+max(s, -s)*(len(data)-1)*wordSize {
			panic("fused: parity row has the wrong length")
		}
	}
	best.twoTone(parity, data, output >= streamSize)
}

func slope(row, rows int) int { return row - (rows-1)/2 }

func twoToneGo(parity, data [][]byte) {
	clearOverhangs(parity, data)
	finishTwoTone(parity, data, 0)
}

// clearOverhangs clears as much of the start of each row as that is longer than a
// data column. A tile adds to what earlier ones left, and the first has none.
func clearOverhangs(parity, data [][]byte) {
	for _, row := range parity {
		clear(row[:len(row)-len(data[0])])
	}
}

// finishTwoTone adds the rest of the data to rows that have so many bytes of each
// column in them.
func finishTwoTone(parity, data [][]byte, done int) {
	for i, row := range parity {
		clear(row[len(row)-len(data[0])+done:])
		s := slope(i, len(parity))
		for j, column := range data {
			shifted := row[done+max(s*j, -s*(len(data)-1-j))*wordSize:]
			subtle.XORBytes(shifted, shifted, column[done:])
		}
	}
}
