package stripe

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"sxfs/metadata"
)

var key = bytes.Repeat([]byte{9}, 32)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// forEncrypted gives a test stripes that are filled, in memory that has held other data.
func forEncrypted(t *testing.T, test func(*testing.T, *sample)) {
	for code, width := range map[string]int{"scode": 6, "twotone": 5, "cauchy": 3} {
		t.Run(code, func(t *testing.T) {
			g, err := Choose(code, width, 2)
			must(t, err)
			layout, err := LayoutOf(Encrypted(g))
			must(t, err)
			s := &sample{Image: layout.NewImage(), t: t, data: make([]byte, layout.Capacity)}
			copy(s.slots, bytes.Repeat([]byte("secret"), len(s.slots)/6))
			_, _ = rand.NewChaCha8([32]byte{}).Read(s.data)
			copy(s.data, bytes.Repeat([]byte("secret"), len(s.data)/12))
			s.CopyIn(0, s.data)
			test(t, s)
		})
	}
}

func (s *sample) encryptAndSeal() {
	must(s.t, s.Encrypt(key))
	s.seal()
	s.good = slices.Clone(s.slots)
}

func (s *sample) seal() {
	var err error
	s.record, err = s.Seal(array, 7)
	must(s.t, err)
}

func TestEncryptedStripsHoldNoPlainByte(t *testing.T) {
	forEncrypted(t, func(t *testing.T, s *sample) {
		s.encryptAndSeal()
		for column := range s.Width() {
			if bytes.Contains(s.Strip(column), []byte("secret")) {
				t.Errorf("column %d has plain bytes", column)
			}
		}
		if s.Encrypt(key) == nil {
			t.Error("it is encrypted twice")
		}
		if room := len(s.blocks) * BlockSize; s.Capacity%BlockSize != 0 || s.Capacity < room-room/256-BlockSize {
			t.Errorf("%d bytes hold %d", room, s.Capacity)
		}
		s.wantMended(s.recover(0, 2), nil)
	})
}

func TestAStripeReadsThroughoutItsEncryption(t *testing.T) {
	forEncrypted(t, func(t *testing.T, s *sample) {
		rng := rand.New(rand.NewPCG(1, 1))
		read := func() {
			for range 200 {
				offset := rng.IntN(s.Capacity)
				got := make([]byte, min(rng.IntN(3*BlockSize), s.Capacity-offset))
				if s.CopyOut(got, offset); !bytes.Equal(got, s.data[offset:][:len(got)]) {
					t.Errorf("%d bytes at %d are wrong", len(got), offset)
				}
			}
		}
		read()
		var reader sync.WaitGroup
		reader.Go(read)
		s.encryptAndSeal()
		reader.Wait()
		read()
	})
}

// The record is made to fit too, as if every checksum had been given a collision.
func TestAChangeWithMatchingChecksumsAndParityIsLost(t *testing.T) {
	forEncrypted(t, func(t *testing.T, s *sample) {
		s.encryptAndSeal()
		s.Bytes(s.blocks[3])[100] ^= 1
		s.Bytes(s.blocks[9])[BlockSize-1] ^= 1 // its tag
		copy(s.Bytes(s.blocks[10]), s.Bytes(s.blocks[20]))
		s.seal()
		want := []metadata.Span{{Stripe: 7, Offset: 3 * blockPayload, Length: blockPayload}, {Stripe: 7, Offset: 9 * blockPayload, Length: 2 * blockPayload}}
		for _, absent := range [][]int{nil, {s.blocks[3].Column}} {
			if d := s.recover(absent...); !slices.Equal(d.Lost, want) {
				t.Fatalf("without %v, lost are %v", absent, d.Lost)
			}
			got := make([]byte, 5*blockPayload)
			if must(t, s.Extract(got, want[0].End())); !bytes.Equal(got, s.data[want[0].End():][:len(got)]) {
				t.Error("the bytes in between are wrong")
			}
			if s.Extract(got[:1], want[0].End()-1) == nil {
				t.Error("a lost byte is returned")
			}
			s.seal()
		}
	})
}

func TestAChangeWithMatchingChecksumsAloneIsMended(t *testing.T) {
	forEncrypted(t, func(t *testing.T, s *sample) {
		s.encryptAndSeal()
		changed := s.blocks[3]
		s.Bytes(changed)[100] ^= 1
		s.sumBlocks(changed.Column, true)
		s.record.Strips[changed.Column].HeaderSum = Sum(s.Header(changed.Column))
		s.wantMended(s.recover(), map[int]int{changed.Column: 2})
	})
}
