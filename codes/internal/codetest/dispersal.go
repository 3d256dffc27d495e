package codetest

import (
	"bytes"
	"errors"
	"slices"
	"sync"
	"testing"

	"sxfs/codes"
	"sxfs/codes/internal/ranges"
)

// Subsets returns every set of so many numbers below n, each rising.
func Subsets(n, size int) (subsets [][]int) {
	if size == 0 {
		return [][]int{nil}
	}
	for last := range n {
		for _, subset := range Subsets(last, size-1) {
			subsets = append(subsets, append(subset, last))
		}
	}
	return subsets
}

// Disperse returns a random message and its columns.
func Disperse(t testing.TB, code codes.Dispersal) (message []byte, columns [][]byte) {
	t.Helper()
	rng := Random()
	message = make([]byte, code.MessageSize())
	for i := range message {
		message[i] = byte(rng.Uint32())
	}
	columns = Noise(code, rng)
	Must(t, code.Encode(columns, bytes.Clone(message)))
	return message, columns
}

// Fetch returns the buffer that a decoder runs on.
func Fetch(decoder codes.Decoder, columns [][]byte) (buffer []byte) {
	for _, r := range decoder.Reads() {
		buffer = append(buffer, ranges.Bytes(columns, r)...)
	}
	return buffer
}

// NoAllocation fails the test if a call allocates or fails.
func NoAllocation(t testing.TB, what string, call func() error) {
	t.Helper()
	if allocations := testing.AllocsPerRun(3, func() { Must(t, call()) }); allocations > 0 {
		t.Errorf("%s allocates %v times", what, allocations)
	}
}

// DispersalContract tests what every dispersal promises, with one way to decode it.
func DispersalContract(t *testing.T, code codes.Dispersal, newDecoder func(lost []int) (codes.Decoder, error)) {
	message, columns := Disperse(t, code)
	decode := func(decoder codes.Decoder, lost []int) {
		if slices.ContainsFunc(decoder.Reads(), func(r codes.Range) bool { return slices.Contains(lost, r.Column) }) {
			t.Errorf("lost %v: the decoder reads %v", lost, decoder.Reads())
		}
		buffer := Fetch(decoder, columns)
		if err := decoder.Run(buffer); err != nil || !bytes.HasPrefix(buffer, message) {
			t.Errorf("lost %v: wrong message, or error %v", lost, err)
		}
	}
	for count := range code.Parity() + 1 {
		for _, lost := range Subsets(code.Width(), count) {
			decoder, err := newDecoder(lost)
			Must(t, err)
			decode(decoder, lost)
		}
	}

	order := Random().Perm(code.Width())
	if _, err := newDecoder(order[:code.Parity()+1]); !errors.Is(err, codes.ErrTooManyErasures) {
		t.Errorf("one column too many lost: %v, want ErrTooManyErasures", err)
	}
	lost := order[:code.Parity()]
	decoder, err := newDecoder(slices.Repeat(lost, 2))
	Must(t, err)
	var group sync.WaitGroup
	for range 3 {
		group.Go(func() { decode(decoder, lost) })
	}
	group.Wait()

	buffer := Fetch(decoder, columns)
	NoAllocation(t, "Run", func() error { return decoder.Run(buffer) })
	NoAllocation(t, "Encode", func() error { return code.Encode(columns, message) })

	_, lowErr := newDecoder([]int{-1})
	_, highErr := newDecoder([]int{code.Width()})
	wantErrShape(t, "wrong sizes", lowErr, highErr, decoder.Run(buffer[1:]), decoder.Run(append(buffer, 0)),
		code.Encode(columns, message[1:]), code.Encode(columns[1:], message),
		code.Encode(slices.Concat([][]byte{columns[0][1:]}, columns[1:]), message))
}
