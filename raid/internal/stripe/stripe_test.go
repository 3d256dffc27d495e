package stripe

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/google/uuid"

	"sxfs/metadata"
)

var array = uuid.UUID{1}

type sample struct {
	*Image
	t      *testing.T
	record metadata.Stripe
	data   []byte
	good   []byte
}

func newSample(t *testing.T, code string, width, parity int) *sample {
	g, err := Choose(code, width, parity)
	if err != nil {
		t.Fatal(err)
	}
	layout, err := LayoutOf(g)
	if err != nil {
		t.Fatal(err)
	}
	s := &sample{Image: layout.NewImage(), t: t, data: make([]byte, layout.Capacity)}
	_, _ = rand.NewChaCha8([32]byte{}).Read(s.data)
	s.CopyIn(0, s.data)
	if s.record, err = s.Seal(array, 7); err != nil {
		t.Fatal(err)
	}
	s.good = slices.Clone(s.slots)
	return s
}

func forBothCodes(t *testing.T, test func(*testing.T, *sample)) {
	for code, width := range map[string]int{"scode": 6, "twotone": 8} {
		t.Run(code, func(t *testing.T) { test(t, newSample(t, code, width, 2)) })
	}
}

func (s *sample) recover(absent ...int) Diagnosis {
	s.t.Helper()
	for _, column := range absent {
		clear(s.Strip(column))
	}
	d, err := s.Recover(array, s.record, absent)
	if err != nil {
		s.t.Fatal(err)
	}
	return d
}

// wantMended checks the counts of bad blocks, and that all strips are as they were written.
func (s *sample) wantMended(d Diagnosis, bad map[int]int) {
	s.t.Helper()
	for column, count := range d.BadBlocks {
		if count != bad[column] {
			s.t.Errorf("column %d is blamed for %d blocks, not %d", column, count, bad[column])
		}
		if strip := s.Strip(column); !bytes.Equal(strip, s.good[column*s.stride:][:len(strip)]) {
			s.t.Fatalf("column %d is still wrong; lost %v", column, d.Lost)
		}
	}
}

func TestEveryGeometryFitsAndWastesLittle(t *testing.T) {
	for width := 2; width <= MaxWidth; width++ {
		for parity := 1; parity <= min(MaxParity, width-1); parity++ {
			g, err := Choose("", width, parity)
			if err != nil {
				t.Fatal(err)
			}
			l, err := newLayout(g)
			if err != nil {
				t.Fatalf("%d+%d: %v", width-parity, parity, err)
			}
			if cost := float64((width-parity)*(Blocks+1)*BlockSize) / float64(l.Capacity); cost > 1.035 {
				t.Errorf("%d+%d takes %.3f x n/k", width-parity, parity, cost)
			}
		}
	}
}

func TestSoundStripeIsLeftAlone(t *testing.T) {
	forBothCodes(t, func(_ *testing.T, s *sample) { s.wantMended(s.recover(), nil) })
}

func TestSingleErrorCorrectionNeedsNoChecksums(t *testing.T) {
	forBothCodes(t, func(t *testing.T, s *sample) {
		for column := range s.Width() {
			bad := map[int]int{}
			for other := range s.Width() {
				clear(s.Header(other))
				bad[other]++
			}
			s.Block(column, 3)[5] ^= 1
			s.Block(column, 200)[4000] ^= 0xff
			bad[column] += 2
			d := s.recover()
			if s.wantMended(d, bad); !d.Corrected {
				t.Errorf("column %d was not mended by the correction", column)
			}
		}
	})
}

// spoilParity makes a parity block wrong under checksums that match it.
func (s *sample) spoilParity(column int) {
	block := slices.Index(s.isData[column][:], false)
	s.Block(column, block)[100] ^= 1
	s.sumBlocks(column, false)
	s.record.Strips[column].HeaderSum = Sum(s.Header(column))
}

func TestParityThatWasWrongWhenWritten(t *testing.T) {
	forBothCodes(t, func(t *testing.T, s *sample) {
		column := s.Width() - 2
		s.spoilParity(column)
		d := s.recover()
		if s.wantMended(d, map[int]int{column: 2}); !d.Corrected {
			t.Error("the correction did not find it")
		}
		for absent := range column {
			s.spoilParity(column)
			s.wantMended(s.recover(absent), map[int]int{column: 2})
		}
	})
}

func TestScatteredDamageOnEveryDisk(t *testing.T) {
	forBothCodes(t, func(_ *testing.T, s *sample) {
		bad := map[int]int{}
		for column := range s.Width() {
			s.Block(column, 31*column)[column] ^= 1
			s.Block(column, 31*column+2)[0] ^= 1
			bad[column] = 2
		}
		s.Header(1)[300] ^= 1
		bad[1]++
		s.wantMended(s.recover(), bad)
	})
}

func TestOnlyWhatIsLostIsCalledLost(t *testing.T) {
	forBothCodes(t, func(t *testing.T, s *sample) {
		block := slices.Index(s.isData[0][:], true)
		s.Block(0, block+1)[0] ^= 1
		d := s.recover(1, 2)
		got, lost := make([]byte, s.Capacity), 0
		s.CopyOut(got, 0)
		for _, span := range d.Lost {
			copy(got[span.Offset:span.End()], s.data[span.Offset:])
			lost += span.Length
		}
		if !bytes.Equal(got, s.data) {
			t.Error("wrong bytes are not among the lost spans")
		}
		if lost == 0 || lost > 40*BlockSize || d.BadBlocks[0] != 1 {
			t.Errorf("%d bytes are lost, and the bad blocks are %v", lost, d.BadBlocks)
		}
	})
}

func TestHeadersWitnessForTheirNeighbours(t *testing.T) {
	for _, shape := range [][2]int{{2, 1}, {3, 2}, {7, 2}, {14, 4}} {
		t.Run(fmt.Sprint(shape), func(t *testing.T) {
			s := newSample(t, "", shape[0], shape[1])
			for _, r := range s.Ranges(0, s.Capacity) {
				block := r.Offset / BlockSize
				for distance := range Witnesses + 1 {
					h := s.Header(s.Witness(r.Column, distance))
					if !h.Vouches(distance, block, s.Block(r.Column, block)) || h.Vouches(distance, block, s.Block(r.Column, block+1)) {
						t.Fatalf("column %d, block %d, from a distance of %d", r.Column, block, distance)
					}
				}
			}
		})
	}
}
