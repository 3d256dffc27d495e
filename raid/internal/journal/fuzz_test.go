package journal

import (
	"bytes"
	"encoding/binary"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/google/uuid"
	"github.com/zeebo/xxh3"

	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/disk/disktest"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/pool"
)

const fuzzSalt = 7

const (
	headerSize  = bodyAt + marksSize
	payloadSize = disk.BlockSize - headerSize
)

func FuzzBlock(f *testing.F) {
	f.Add(Frame(Position{}, fuzzSalt, nil, []byte("record")).blocks[:headerSize+6])
	f.Fuzz(func(t *testing.T, start []byte) {
		raw := make([]byte, disk.BlockSize)
		copy(raw, start)
		number := binary.LittleEndian.Uint64(raw[16:])
		reseal(raw)
		if _, ok := new(parser).parse(start, number, fuzzSalt); ok && len(start) != disk.BlockSize {
			t.Fatalf("%d bytes parse as a block", len(start))
		}
		if b, ok := new(parser).parse(raw, number, fuzzSalt); ok && !bytes.HasPrefix(raw[headerSize:], b.payload) {
			t.Fatal("the payload is not the block's")
		}
		if _, ok := new(parser).parse(raw, number, fuzzSalt+1); ok {
			t.Fatal("the block parses with another salt")
		}
	})
}

func reseal(b []byte) (sum uint64) {
	sum = xxh3.HashSeed(b[16:], fuzzSalt)
	binary.LittleEndian.PutUint64(b[8:], sum)
	return sum
}

// FuzzLog reads between any positions a chain of blocks with any fields.
func FuzzLog(f *testing.F) {
	const fieldsSize = 12 // from the record's number to the marks
	var fields []byte
	var at Position
	for _, size := range []int{10, 2 * payloadSize, 0} {
		framed := Frame(at, fuzzSalt, nil, make([]byte, size))
		for b := range slices.Chunk(framed.blocks, disk.BlockSize) {
			fields = append(fields, b[32:][:fieldsSize]...)
		}
		at = framed.End
	}
	f.Add(fields, uint64(0), uint64(0), at.Block)
	f.Add(fields, uint64(SegmentBlocks-2), uint64(SegmentBlocks-1), uint64(1<<63))
	f.Fuzz(func(t *testing.T, fields []byte, start, from, to uint64) {
		d := disktest.NewMemory(3 * disk.SlotSize)
		s := Source{
			Log:  Log{Start: Position{Block: start}, Segments: Segments{{{Slot: 1}}, {{Slot: 2}}}},
			Pool: pool.New(host.Real()), Salt: func(uint64) uint64 { return fuzzSalt }, Flawed: new(atomic.Bool),
		}
		s.Pool.Add(0, uuid.UUID{1}, "disk", 3, nil).Attach("disk", d)
		var blocks, previous uint64
		for chunk := range slices.Chunk(fields[:min(len(fields), fieldsSize*SegmentBlocks)], fieldsSize) {
			b := disk.Buffer(disk.BlockSize)
			copy(b, magic)
			binary.LittleEndian.PutUint64(b[16:], start+blocks)
			binary.LittleEndian.PutUint64(b[24:], previous)
			copy(b[32:], chunk)
			previous = reseal(b)
			if err := d.Write(b, disk.SlotSize+int64(start%SegmentBlocks+blocks)*disk.BlockSize); err != nil {
				t.Fatal(err)
			}
			blocks++
		}
		visit := func(at Position, record []byte) error {
			if at.Block-start+BlocksFor(int64(len(record))) > blocks {
				t.Fatalf("%d blocks from %d yield %d bytes at %+v", blocks, start, len(record), at)
			}
			return nil
		}
		n := disktest.Allocated(func() { // each may refuse the log
			_ = s.Read(Position{Block: from}, Position{Block: to}, visit)
			_, _ = s.ReadAll(visit)
			_, _, _ = s.Salvage(to, visit)
		})
		if err := s.Pool.Close(); err != nil || n > 64*disk.SlotSize {
			t.Fatalf("two segments allocate %d bytes (%v)", n, err)
		}
	})
}
