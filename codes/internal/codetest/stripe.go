// Package codetest holds every code to the contract of codes.Code or codes.Dispersal.
package codetest

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"math/rand/v2"
	"os"
	"testing"

	"sxfs/codes"
	"sxfs/codes/internal/check"
)

// Must fails the test if err is not nil.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Random returns a source of random numbers that is the same in every run.
func Random() *rand.Rand { return rand.New(rand.NewPCG(1, 2)) }

// Noise returns columns of the right sizes, full of random bytes.
func Noise(code check.Shape, rng *rand.Rand) [][]byte {
	source := rand.NewChaCha8([32]byte{byte(rng.Uint64()), byte(rng.Uint64()), byte(rng.Uint64())})
	columns := make([][]byte, code.Width())
	for i := range columns {
		columns[i] = make([]byte, code.ColumnSize(i))
		_, _ = source.Read(columns[i]) // It never fails.
	}
	return columns
}

// Stripe returns random data with its parity.
func Stripe(t testing.TB, code codes.Code, rng *rand.Rand) [][]byte {
	t.Helper()
	columns := Noise(code, rng)
	Must(t, code.Encode(columns))
	return columns
}

// Clone returns a deep copy of columns.
func Clone(columns [][]byte) [][]byte {
	clone := make([][]byte, len(columns))
	for i, column := range columns {
		clone[i] = bytes.Clone(column)
	}
	return clone
}

// Equal fails the test unless the columns are the same.
func Equal[C ~[]byte](t testing.TB, what string, got [][]byte, want []C) {
	t.Helper()
	for i := range want {
		if !bytes.Equal(got[i], want[i]) {
			t.Fatalf("%s: column %d differs", what, i)
		}
	}
}

// Whole returns ranges that cover the given columns.
func Whole(code codes.Code, columns ...int) []codes.Range {
	whole := make([]codes.Range, len(columns))
	for i, column := range columns {
		whole[i] = codes.Range{Column: column, Length: code.ColumnSize(column)}
	}
	return whole
}

// Size returns the total length of ranges.
func Size(list []codes.Range) (size int) {
	for _, r := range list {
		size += r.Length
	}
	return size
}

// randomRange returns a range of a column that has from 1 to limit bytes.
func randomRange(code codes.Code, rng *rand.Rand, column, limit int) codes.Range {
	offset := rng.IntN(code.ColumnSize(column))
	return codes.Range{Column: column, Offset: offset, Length: 1 + rng.IntN(min(limit, code.ColumnSize(column)-offset))}
}

// Hex is bytes that JSON spells in hexadecimal.
type Hex []byte

// UnmarshalText implements encoding.TextUnmarshaler.
func (h *Hex) UnmarshalText(text []byte) (err error) {
	*h, err = hex.AppendDecode(nil, text)
	return err
}

// Vectors returns the golden vectors in testdata/name.json.
func Vectors[V any](t testing.TB, name string) []V {
	t.Helper()
	text, err := os.ReadFile("testdata/" + name + ".json")
	Must(t, err)
	var vectors []V
	Must(t, json.Unmarshal(text, &vectors))
	if len(vectors) == 0 {
		t.Fatalf("no vectors in %s", name)
	}
	return vectors
}
