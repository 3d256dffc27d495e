package journal

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"

	"github.com/google/uuid"
	"github.com/zeebo/xxh3"

	"sxfs/raid/internal/crypt"
	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/host"
)

func newMaster(t *testing.T) *crypt.Master {
	master, err := crypt.NewMaster(uuid.UUID{1}, host.Real().Fill)
	if err != nil {
		t.Fatal(err)
	}
	return master
}

func TestAnEncryptedBlockParsesOnlyUnchangedAndInItsPlace(t *testing.T) {
	master, record := newMaster(t), bytes.Repeat([]byte("secret"), 1000)
	framed := Frame(Position{Block: 5, Record: 2, Sum: 77}, fuzzSalt, master.Journal, record)
	if bytes.Contains(framed.blocks, []byte("secret")) || bytes.Contains(framed.blocks, make([]byte, 16)) {
		t.Error("the record or its length shows")
	}
	// parses gives the block the checksum that it needs, and takes it for whichever it claims to be.
	parses := func(b []byte, box *crypt.Box, salt uint64) (block, bool) {
		binary.LittleEndian.PutUint64(b[8:], xxh3.HashSeed(b[16:], salt))
		return (&parser{box: box}).parse(b, binary.LittleEndian.Uint64(b[16:]), salt)
	}
	var got []byte
	for b := range slices.Chunk(framed.blocks, disk.BlockSize) {
		parsed, _ := parses(b, master.Journal, fuzzSalt)
		got = append(got, parsed.payload...)
	}
	if !bytes.Equal(got, record) {
		t.Fatalf("%d bytes come back", len(got))
	}
	first := framed.blocks[:disk.BlockSize]
	for i := 16; i < len(first); i++ { // which has its number, its record and its predecessor
		changed := slices.Clone(first)
		changed[i] ^= 1
		if _, ok := parses(changed, master.Journal, fuzzSalt); ok {
			t.Fatalf("byte %d can be changed", i)
		}
	}
	if _, ok := parses(first, master.Journal, fuzzSalt+1); ok {
		t.Error("it passes for a block of another epoch")
	}
	for what, box := range map[string]*crypt.Box{"a checkpoint": master.Checkpoint, "another array": newMaster(t).Journal} {
		if _, ok := parses(first, box, fuzzSalt); ok {
			t.Errorf("it passes for a block of %s", what)
		}
	}
	if _, ok := parses(Frame(Position{}, fuzzSalt, nil, record).blocks[:disk.BlockSize], master.Journal, fuzzSalt); ok {
		t.Error("a plain block passes")
	}
}
