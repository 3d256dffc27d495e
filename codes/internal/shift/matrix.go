package shift

import "sxfs/codes"

// Slope returns a row of a reflected Vandermonde matrix: the shifts of some
// sequences, each slope bytes more than the one before, and the least zero.
func Slope(sequences, slope int) []int {
	shifts := make([]int, sequences)
	for i := range shifts {
		shifts[i] = max(slope*i, -slope*(sequences-1-i))
	}
	return shifts
}

// Split cuts a range into sequences of equal length.
func Split(r codes.Range, sequences int) []codes.Range {
	parts, length := make([]codes.Range, sequences), r.Length/sequences
	for i := range parts {
		parts[i] = Part(r, i*length, length)
	}
	return parts
}

// Part returns length bytes of a sequence, from an offset within it.
func Part(r codes.Range, offset, length int) codes.Range {
	return codes.Range{Column: r.Column, Offset: r.Offset + offset, Length: length}
}
