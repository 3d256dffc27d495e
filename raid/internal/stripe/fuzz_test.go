package stripe

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"testing"

	"sxfs/metadata"
	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/disk/disktest"
)

func FuzzLayout(f *testing.F) {
	f.Add(uint8(sCode), uint8(6), uint8(2), uint8(1), 6, BlockSize)
	f.Add(uint8(twoTone), uint8(14), uint8(4), uint8(2), 128, twoToneWord)
	f.Add(uint8(twoTone), uint8(255), uint8(0), uint8(0), 1<<30, -1)
	f.Fuzz(func(t *testing.T, code, width, parity, codewords uint8, words, wordSize int) {
		g := metadata.Geometry{Code: code, Width: width, Parity: parity, Codewords: codewords, Words: words, WordSize: wordSize}
		defer layouts.Delete(g)
		var l *Layout
		var err error
		if n := disktest.Allocated(func() { l, err = LayoutOf(g) }); n > 16<<20 {
			t.Fatalf("%+v allocates %d bytes", g, n)
		}
		if err != nil {
			return
		}
		if l.Width() != int(width) || l.Parity() != int(parity) || l.Capacity <= 0 || l.ImageSize() > l.Width()*disk.SlotSize {
			t.Fatalf("%+v has the width %d, parity %d, capacity %d and size %d", g, l.Width(), l.Parity(), l.Capacity, l.ImageSize())
		}
		if l.ImageSize() <= 1<<20 {
			recoverEdited(t, l, 1, false, []byte{0, 0, 1, 1})
		}
	})
}

func FuzzRecover(f *testing.F) {
	f.Add(false, uint8(6), uint8(2), uint64(0), false, []byte{0, 1, 0, 0xff, 0, 0x11, 2, 1})
	f.Add(true, uint8(8), uint8(3), uint64(0b101), true, []byte{0, 1, 1, 1, 0x80, 8, 3, 7})
	f.Add(true, uint8(3), uint8(1), uint64(0b11), false, []byte{})
	f.Fuzz(func(t *testing.T, twoTone bool, width, parity uint8, absent uint64, forged bool, edits []byte) {
		name := ""
		if twoTone {
			name = "twotone"
		}
		g, err := Choose(name, int(width%20), int(parity))
		if err != nil {
			return
		}
		l, err := LayoutOf(Shrink(g))
		if err != nil {
			t.Fatal(err)
		}
		recoverEdited(t, l, absent, forged, edits)
	})
}

// recoverEdited damages a stripe and recovers it. absent has a bit for each
// column. An edit is an offset of two bytes, a column, and the bits to flip. If
// forged, the record vouches for the damaged headers, so any data may come out.
func recoverEdited(t *testing.T, l *Layout, absent uint64, forged bool, edits []byte) {
	im, want, got := l.NewImage(), make([]byte, l.Capacity), make([]byte, l.Capacity)
	defer im.Release()
	_, _ = rand.NewChaCha8([32]byte{}).Read(want)
	im.CopyIn(0, want)
	record, err := im.Seal(array, 7)
	if err != nil {
		t.Fatal(err)
	}
	harmed := make(map[int]bool)
	for ; len(edits) >= 4; edits = edits[4:] {
		column := int(edits[2]) % l.Width()
		strip := im.Strip(column)
		strip[int(binary.LittleEndian.Uint16(edits))%len(strip)] ^= edits[3]
		harmed[column] = true
	}
	var columns []int
	for column := range l.Width() {
		if absent>>column&1 == 1 {
			clear(im.Strip(column))
			columns, harmed[column] = append(columns, column), true
		} else if forged {
			record.Strips[column].HeaderSum = Sum(im.Header(column))
		}
	}

	d, err := im.Recover(array, record, slices.Clip(columns))
	if err != nil {
		t.Fatal(err)
	}
	im.CopyOut(got, 0)
	for _, lost := range d.Lost {
		copy(got[lost.Offset:lost.End()], want[lost.Offset:])
	}
	if !forged && (!bytes.Equal(got, want) || len(d.Lost) > 0 && len(harmed) <= l.Parity()) {
		t.Fatalf("%+v with the columns %v harmed loses %v; the rest is right: %v", l.Geometry, harmed, d.Lost, bytes.Equal(got, want))
	}
}
