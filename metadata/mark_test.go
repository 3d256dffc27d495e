package metadata

import (
	"os"
	"path/filepath"
	"strconv"
	"testing"
)

// A resumableJournal has taken no checkpoint.
type resumableJournal struct{ *memoryJournal }

func (j resumableJournal) ReplaySince(head string, apply func([]byte) error) error {
	commits, err := strconv.Atoi(head)
	if err != nil {
		return err
	}
	return (&memoryJournal{batches: j.batches[1+commits:]}).Replay(apply)
}

func (f *fixture) commitSize(ino Ino, size int64) {
	f.change(func(tx *Tx) { tx.PutInode(&Inode{Ino: ino, Links: 1, Size: size}) })
	f.finish(f.cut())
}

func noSummary([]byte, func(func(Stripe, int))) []byte { return nil }

func TestAMarkedIndexIsTrustedOnlyIfItAddsUp(t *testing.T) {
	mark := func(f *fixture) string { return filepath.Join(f.dir, "badger*", "mark") }
	for name, c := range map[string]struct {
		meanwhile func(*fixture)
		rebuilt   bool
	}{
		"untouched": {func(*fixture) {}, false},
		"bad mark":  {func(f *fixture) { flip(f.t, mark(f)) }, true},
		"not committed": {func(f *fixture) {
			f.change(func(tx *Tx) { tx.PutInode(&Inode{Ino: 2, Links: 1, Size: 99}) })
			f.cut()
			f.Mark(true, noSummary)()
		}, false},
		"another history under the same head": {func(f *fixture) {
			other := newFixture(f.t)
			other.commitSize(2, 7)
			other.commitSize(4, 5)
			other.commitSize(3, 8)
			f.journal.batches = other.journal.batches
		}, true},
		"found inconsistent":  {func(f *fixture) { _ = f.fail(ErrInconsistent); f.Mark(false, noSummary)() }, true},
		"found damaged":       {func(f *fixture) { f.index.Load().Discard(); f.Mark(false, noSummary)() }, true},
		"closed inconsistent": {func(f *fixture) { _ = f.fail(ErrInconsistent); must(f.t, f.Close(nil)) }, true},
		"seal broken": {func(f *fixture) {
			must(f.t, f.Close(nil))
			must(f.t, os.Remove(filepath.Join(f.dir, "seal")))
		}, false},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			f.resumable = resumableJournal{f.journal}
			f.commitSize(2, 6)
			f.Snapshot().Close() // which moves that to the index, while the next waits in memory
			f.commitSize(2, 7)
			f.Mark(false, noSummary)()
			f.commitSize(3, 8)
			if f.Mark(false, noSummary) != nil {
				t.Error("one small commit makes a mark due")
			}
			c.meanwhile(f)
			f.index.Load().Discard()
			must(t, f.closeFolder())
			f.journal.replays = 0
			f.open()
			if rebuilt := f.journal.replays > 0; rebuilt != c.rebuilt {
				t.Errorf("rebuilt: %v", rebuilt)
			}
			f.look(func(tx *Tx) {
				first, _ := tx.Inode(2)
				if second, _ := tx.Inode(3); first.Size != 7 || second.Size != 8 {
					t.Errorf("found %+v and %+v", first, second)
				}
			})
			must(t, f.checkpoint())
		})
	}
}
