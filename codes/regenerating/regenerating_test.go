package regenerating

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"

	"sxfs/codes"
	"sxfs/codes/internal/codetest"
	"sxfs/codes/internal/ranges"
	"sxfs/codes/internal/shift"
)

func mustCode(t *testing.T, name string, n, k, d int, shape Shape) *Code {
	t.Helper()
	code, err := NewMBR(n, k, d, shape)
	if name == "msr" {
		code, err = NewMSR(n, k, shape)
	}
	codetest.Must(t, err)
	return code
}

// restore checks that a repair gives back the lost column, and returns the shares.
func restore(t *testing.T, code *Code, columns [][]byte, lost int, helpers []int) (*Repair, [][]byte) {
	t.Helper()
	repair, err := code.Repair(lost, helpers)
	codetest.Must(t, err)
	shares := make([][]byte, len(helpers))
	for i, helper := range helpers {
		shares[i] = bytes.Repeat([]byte{0xa5}, repair.ShareSize())
		codetest.Must(t, repair.Send(shares[i], helper, columns[helper]))
	}
	column := bytes.Repeat([]byte{0xa5}, code.ColumnSize(lost))
	codetest.Must(t, repair.Receive(column, shares))
	if !bytes.Equal(column, columns[lost]) {
		t.Fatalf("column %d from %v is wrong", lost, helpers)
	}
	return repair, shares
}

func TestVectors(t *testing.T) {
	type vector struct {
		N, K, D  int
		WordSize int              `json:"word_bytes"`
		Words    int              `json:"words_per_sequence"`
		Message  []codetest.Hex   `json:"message_sequences_hex"`
		Columns  [][]codetest.Hex `json:"node_sequences_hex"`
		Repair   struct {
			Lost    int            `json:"failed_node"`
			Helpers []int          `json:"helper_nodes"`
			Shares  []codetest.Hex `json:"sent_hex"`
		}
	}
	for _, name := range []string{"mbr", "msr"} {
		for _, v := range codetest.Vectors[vector](t, name) {
			code := mustCode(t, name, v.N, v.K, v.D, Shape{v.WordSize, v.Words})
			columns := codetest.Noise(code, codetest.Random())
			codetest.Must(t, code.Encode(columns, slices.Concat(v.Message...)))
			var want []codetest.Hex
			for _, sequences := range v.Columns {
				want = append(want, slices.Concat(sequences...))
			}
			codetest.Equal(t, name, columns, want)
			_, shares := restore(t, code, columns, v.Repair.Lost, v.Repair.Helpers)
			codetest.Equal(t, name+" shares", shares, v.Repair.Shares)
		}
	}
}

func TestEveryDecodingAndRepair(t *testing.T) {
	for name, sizes := range map[string][][3]int{
		"mbr": {{2, 1, 1}, {3, 1, 2}, {4, 2, 2}, {5, 2, 4}, {6, 3, 4}, {7, 4, 6}, {7, 3, 5}},
		"msr": {{3, 2, 2}, {6, 3, 4}, {8, 4, 6}, {9, 5, 8}},
	} {
		for _, g := range sizes {
			for _, shape := range []Shape{{3, 1}, {64, 21}} {
				t.Run(fmt.Sprint(name, g, shape), func(t *testing.T) {
					code := mustCode(t, name, g[0], g[1], g[2], shape)
					codetest.DispersalContract(t, code, code.Decoder)
					_, columns := codetest.Disperse(t, code)
					for _, set := range codetest.Subsets(g[0], g[2]+1) {
						for i, lost := range set {
							restore(t, code, columns, lost, slices.Concat(set[i+1:], set[:i]))
						}
					}
				})
			}
		}
	}
}

func TestCosts(t *testing.T) {
	type vector struct {
		Code       string
		N, K, D    int
		Words      int   `json:"words_per_sequence"`
		Lost       int   `json:"failed_node"`
		Helpers    []int `json:"helper_nodes"`
		Read       []int `json:"words_read_by_helper"`
		Sent       int   `json:"words_sent_by_each_helper"`
		Message    int   `json:"message_words"`
		Efficiency float64
	}
	for _, v := range codetest.Vectors[vector](t, "cost") {
		t.Run(fmt.Sprint(v.Code, v.N, v.K), func(t *testing.T) {
			code := mustCode(t, v.Code, v.N, v.K, v.D, Shape{1, v.Words})
			message, columns := codetest.Disperse(t, code)
			efficiency := float64(len(message)) / float64(len(slices.Concat(columns...)))
			if len(message) != v.Message || math.Abs(efficiency-v.Efficiency) > 1e-4 {
				t.Errorf("%d words at efficiency %.4f, want %d at %.4f", len(message), efficiency, v.Message, v.Efficiency)
			}
			repair, shares := restore(t, code, columns, v.Lost, v.Helpers)
			for i, helper := range v.Helpers {
				if read := codetest.Size(ranges.Merge(repair.senders[helper].Reads)); read != v.Read[i] || len(shares[i]) != v.Sent {
					t.Errorf("helper %d reads %d and sends %d, want %d and %d", helper, read, len(shares[i]), v.Read[i], v.Sent)
				}
			}
			if xors, limit := repair.receiver.XORs, v.D*v.D*v.Sent; xors >= limit {
				t.Errorf("Receive takes %d XORs, want under %d", xors, limit)
			}
			codetest.NoAllocation(t, "Send", func() error { return repair.Send(shares[0], v.Helpers[0], columns[v.Helpers[0]]) })
			codetest.NoAllocation(t, "Receive", func() error { return repair.Receive(columns[v.Lost], shares) })

			decoder, err := code.Decoder(nil)
			codetest.Must(t, err)
			want := len(slices.Concat(columns[:v.K]...))
			if v.Code == "mbr" {
				want = len(message)
				// Each word is freed of the others in its column of the matrix.
				if xors, limit := decoder.(*shift.Decoder).XORs, len(message)*(v.D-1); xors >= limit {
					t.Errorf("decoding takes %d XORs, want under %d", xors, limit)
				}
			}
			if got := codetest.Size(decoder.Reads()); got != want {
				t.Errorf("decoding fetches %d words, want %d", got, want)
			}
		})
	}
}

func TestRefusals(t *testing.T) {
	shape := Shape{2, 3}
	code := mustCode(t, "mbr", 5, 2, 3, shape)
	_, columns := codetest.Disperse(t, code)
	repair, shares := restore(t, code, columns, 0, []int{1, 2, 3})
	failure := func(_ any, err error) error { return err }
	for i, err := range []error{
		failure(NewMBR(5, 0, 3, shape)), failure(NewMBR(5, 3, 2, shape)), failure(NewMBR(5, 3, 5, shape)),
		failure(NewMBR(25, 3, 4, shape)), failure(NewMBR(5, 2, 3, Shape{})), failure(NewMBR(5, 2, 3, Shape{math.MaxInt, 1})),
		failure(NewMSR(5, 1, shape)), failure(NewMSR(4, 3, shape)), failure(NewMSR(5, math.MaxInt, shape)),
		failure(code.Repair(0, []int{0, 1, 2})), failure(code.Repair(0, []int{1, 1, 2})), failure(code.Repair(5, []int{0, 1, 2})),
		failure(code.Repair(0, []int{-1, 1, 2})), failure(code.Repair(0, []int{1, 2, 3, 4})),
		repair.Send(shares[0], 4, columns[4]), repair.Send(shares[0], 1, columns[2]), repair.Send(nil, 1, columns[1]),
		repair.Receive(columns[1], shares), repair.Receive(columns[0], shares[1:]), repair.Receive(columns[0], make([][]byte, 3)),
	} {
		if !errors.Is(err, codes.ErrShape) {
			t.Errorf("call %d gave %v, want ErrShape", i, err)
		}
	}
	if _, err := code.Repair(0, []int{1, 2}); !errors.Is(err, codes.ErrTooManyErasures) {
		t.Errorf("too few helpers: %v, want ErrTooManyErasures", err)
	}
}
