package commit

import (
	"bytes"
	"testing"
)

// FuzzRecord replays and salvages two records in turn.
func FuzzRecord(f *testing.F) {
	opening := record{nextStripe: 3, open: 2, data: []byte("open"), batch: []byte("batch")}.encode()
	f.Add(opening, record{nextStripe: 3, open: 2, from: 4, data: []byte("more")}.encode())
	f.Add(opening, record{open: 2, from: 1<<31 - 1}.encode())
	f.Add(opening[:recordHeaderSize], []byte{})
	f.Fuzz(func(t *testing.T, first, second []byte) {
		var replayed, salvaged journaled
		for _, encoded := range [][]byte{first, second} {
			r, err := decodeRecord(encoded)
			if err == nil && !bytes.Equal(r.encode(), encoded) {
				t.Fatalf("%x is read as %+v", encoded, r)
			}
			if replayErr := replayed.replay(nil, encoded); err != nil && replayErr == nil {
				t.Fatalf("%x is replayed although %v", encoded, err)
			}
			_ = salvaged.salvage(encoded) // it may refuse the record
		}
		if held := max(len(replayed.data), len(salvaged.data)); held > len(first)+len(second) {
			t.Fatalf("the open stripe has %d bytes", held)
		}
	})
}
