package metadata

import (
	"errors"
	"log/slog"
	"maps"
	"math"
	"runtime"
	"slices"
	"syscall"
	"testing"
	"time"
)

// sampleBatch returns a checkpoint with records of every kind.
func sampleBatch(t testing.TB) []byte {
	root := Inode{Ino: Root, Mode: syscall.S_IFDIR, Links: 3, Parent: Root}
	journal := &memoryJournal{batches: [][]byte{Format(root)}}
	s, err := Open("", journal, slog.New(slog.DiscardHandler))
	must(t, err)
	batch, err := s.Cut(func(tx *Tx) error {
		dir := Inode{Ino: tx.NewIno(), Mode: syscall.S_IFDIR, Links: 2, Parent: Root}
		file := Inode{Ino: tx.NewIno(), Mode: syscall.S_IFREG, Links: 1, Size: 300, Stored: 200, Trimming: true}
		tx.PutXattr(&file, "user.a", []byte("b"))
		tx.PutInode(&file)
		tx.adopt(&dir, "file", file)
		tx.adopt(&root, "dir", dir)
		tx.Map(Extent{file.Ino, 0, Span{1, 0, 200}})
		tx.Repoint(Extent{file.Ino, 100, Span{1, 100, 100}}, 2, 0)
		tx.PutStripe(Stripe{ID: 1, Geometry: Geometry{Width: 2}, Strips: make([]Strip, 2)})
		tx.PutDamage(1, []Span{{1, 0, 50}})
		tx.PutScrub(Scrub{Next: 1})
		return nil
	})
	must(t, errors.Join(err, batch.Apply()))
	var dumped []byte
	snapshot := s.Snapshot()
	must(t, snapshot.Dump(func(piece []byte) error { dumped = piece; return nil }))
	snapshot.Close()
	must(t, s.Close(nil))
	return dumped
}

func decodeAll(encoded []byte) (map[string][]byte, error) {
	records := make(map[string][]byte)
	_, err := decodeBatch(encoded, func(key string, value []byte) { records[key] = value })
	return records, err
}

// encodeAll returns a checkpoint whose digest is right, whatever the records are.
func encodeAll(records map[string][]byte) []byte {
	var (
		e   batchEncoder
		sum totals
	)
	for _, key := range slices.Sorted(maps.Keys(records)) {
		e.add(key, records[key])
		sum = sum.plus(totalsOf(key, records[key]))
	}
	return e.finish(sum)
}

func FuzzBatch(f *testing.F) {
	f.Add(sampleBatch(f))
	f.Fuzz(func(t *testing.T, encoded []byte) {
		var records map[string][]byte
		var err error
		wantAllocation(t, 1<<20+maxKeySize*len(encoded), func() { records, err = decodeAll(encoded) })
		if err != nil {
			return
		}
		if again, err := decodeAll(encodeAll(records)); err != nil || !maps.EqualFunc(again, records, slices.Equal) {
			t.Fatalf("%x is read back as %x (%v)", records, again, err)
		}
	})
}

func FuzzValue(f *testing.F) {
	records, err := decodeAll(sampleBatch(f))
	must(f, err)
	for _, key := range slices.Sorted(maps.Keys(records)) {
		f.Add(records[key])
	}
	decoders := map[string]func(*decoder){
		"inode": dropResult((*decoder).inode), "counters": dropResult((*decoder).counters),
		"name": dropResult((*decoder).namedEntry), "listing": dropResult((*decoder).listedEntry),
		"extent": dropResult((*decoder).span), "back-reference": dropResult((*decoder).backref),
		"stripe": dropResult((*decoder).stripe), "usage": dropResult((*decoder).usage),
		"damage": dropResult((*decoder).damage), "scrub": dropResult((*decoder).scrub),
		"totals": dropResult((*decoder).totals),
	}
	f.Fuzz(func(t *testing.T, value []byte) {
		for name, fields := range decoders {
			var d *decoder
			wantAllocation(t, 1<<20+100*len(value), func() { d = newDecoder(value); fields(d) })
			if d.err != nil && !errors.Is(d.err, ErrInconsistent) {
				t.Fatalf("as a record of the kind %s: %v", name, d.err)
			}
		}
	})
}

func dropResult[T any](fields func(*decoder) T) func(*decoder) {
	return func(d *decoder) { fields(d) }
}

// FuzzCheckpoint checks, reads and salvages any records that come with a right digest.
func FuzzCheckpoint(f *testing.F) {
	f.Add(sampleBatch(f))
	f.Fuzz(func(t *testing.T, encoded []byte) {
		records, err := decodeAll(encoded)
		if err != nil {
			return
		}
		wantAllocation(t, 128<<20, func() {
			s, err := Open("", &memoryJournal{batches: [][]byte{encodeAll(records)}}, slog.New(slog.DiscardHandler))
			if err != nil {
				return // Badger refuses some keys
			}
			for _, err := range []error{s.Freeze()(readEverything), s.Salvage(), s.View(readEverything), s.Close(nil)} {
				if err != nil && !errors.Is(err, ErrInconsistent) {
					t.Fatal(err)
				}
			}
		})
	})
}

func readEverything(tx *Tx) error {
	if tx.frozen {
		tx.Check(func(StripeID) int { return math.MaxInt }, func(string) {})
	}
	for n := range tx.inodes() {
		tx.Paths(n.Ino)
		for e := range tx.Extents(n.Ino, 0, n.Size) {
			tx.Stripe(e.Span.Stripe)
		}
	}
	for id := range tx.DamagedStripes() {
		tx.Damage(id)
	}
	tx.Scrub()
	return nil
}

// wantAllocation expects a call to allocate at most so many bytes. It tries again
// if need be, since indexes that are closing in the background count too.
func wantAllocation(t *testing.T, limit int, call func()) {
	t.Helper()
	var before, after runtime.MemStats
	for range 20 {
		runtime.ReadMemStats(&before)
		call()
		if runtime.ReadMemStats(&after); after.TotalAlloc-before.TotalAlloc <= uint64(limit) {
			return
		}
		time.Sleep(50 * time.Millisecond)
	}
	t.Fatalf("%d bytes are allocated, want at most %d", after.TotalAlloc-before.TotalAlloc, limit)
}
