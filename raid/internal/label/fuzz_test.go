package label

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"testing"

	"github.com/zeebo/xxh3"

	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/disk/disktest"
	"sxfs/raid/internal/journal"
)

// everySlot is a disk on which each slot begins with the same bytes.
type everySlot []byte

func (d everySlot) Read(p []byte, _ int64) error {
	clear(p[copy(p, d):])
	return nil
}

// forge makes a copy of a label with any fields, whose checksum is right if it can be.
func forge(version, length uint32, body []byte) everySlot {
	b := make([]byte, min(paddedSize(int64(length)), disk.SlotSize))
	copy(b, magic)
	binary.LittleEndian.PutUint32(b[versionAt:], version)
	binary.LittleEndian.PutUint32(b[lengthAt:], length)
	copy(b[headerSize:], body)
	binary.LittleEndian.PutUint64(b[sumAt:], xxh3.Hash(b[versionAt:]))
	return b
}

func FuzzLabel(f *testing.F) {
	logged := first().mount(2, all...).stop(300).propose(3, 0)
	logged.Journal.Segments = journal.Segments{{{Slot: 1}, {Slot: 2}}, {{Slot: 3}}}
	for _, l := range []*Label{first(), logged} {
		body, err := json.Marshal(l)
		if err != nil {
			f.Fatal(err)
		}
		f.Add(uint32(Version), uint32(0), body)
		f.Add(uint32(Version), uint32(1<<31), body)
	}
	f.Fuzz(func(t *testing.T, version, excess uint32, body []byte) {
		for _, d := range []everySlot{body, forge(version, uint32(len(body))+excess, body)} {
			var found Found
			var err error
			if n := disktest.Allocated(func() { found, err = Read(d, slots) }); n > 4*disk.SlotSize+1000*uint64(len(body)) {
				t.Fatalf("reading allocates %d bytes", n)
			}
			if err == nil && found.Label != nil {
				use(t, found.Label)
			}
		}
	})
}

// use does with a label what a mount would.
func use(t *testing.T, l *Label) {
	if current, _ := Elect([]*Label{l, first(), first().mount(2, all...)}); current == nil {
		t.Fatal("no label is elected")
	}
	l.JournalSalt(l.Tail.Block)
	l.TrimEpochs()
	encoded, err := l.Encode(nil)
	if err != nil {
		return // it has outgrown its slot
	}
	again, err := decode(encoded)
	if err != nil {
		t.Fatalf("the label cannot be read back: %v", err)
	}
	if twice, err := again.Encode(nil); !bytes.Equal(twice, encoded) {
		t.Fatalf("the label changes when it is read back (%v)", err)
	}
}
