package metadata

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

type memoryJournal struct {
	batches [][]byte
	commits int
	replays int
	err     error
}

func (j *memoryJournal) Head() string { return fmt.Sprint(j.commits) }

func (j *memoryJournal) Replay(apply func([]byte) error) error {
	if j.replays++; j.err != nil {
		return j.err
	}
	for _, batch := range j.batches {
		if err := apply(batch); err != nil {
			return err
		}
	}
	return nil
}

type fixture struct {
	*Store
	t         *testing.T
	dir       string
	journal   *memoryJournal
	resumable Journal // what Open is given instead, if it is set
}

func newFixture(t *testing.T) *fixture {
	f := &fixture{t: t, dir: t.TempDir(), journal: &memoryJournal{batches: [][]byte{Format(Inode{Links: 2})}}}
	f.open()
	t.Cleanup(func() { must(t, f.Close(nil)) })
	return f
}

func (f *fixture) open() {
	var err error
	f.Store, err = Open(f.dir, cmp.Or[Journal](f.resumable, f.journal), slog.New(slog.DiscardHandler))
	must(f.t, err)
}

func (f *fixture) change(change func(*Tx)) {
	f.t.Helper()
	must(f.t, f.Update(func(tx *Tx) error { change(tx); return nil }))
}

func (f *fixture) look(read func(*Tx)) {
	f.t.Helper()
	must(f.t, f.View(func(tx *Tx) error { read(tx); return nil }))
}

func (f *fixture) cut() *Batch {
	batch, err := f.Cut(func(*Tx) error { return nil })
	must(f.t, err)
	return batch
}

func (f *fixture) finish(batch *Batch) {
	f.journal.batches, f.journal.commits = append(f.journal.batches, batch.Encode()), f.journal.commits+1
	must(f.t, batch.Apply())
}

func (f *fixture) checkpoint() error {
	snapshot := f.Snapshot()
	defer snapshot.Close()
	var pieces [][]byte
	size := 0
	err := snapshot.Dump(func(piece []byte) error {
		pieces, size = append(pieces, piece), size+len(piece)
		return nil
	})
	if limit := snapshot.Size() + 64*int64(len(pieces)); err == nil && int64(size) > limit {
		f.t.Errorf("a checkpoint of %d bytes was announced as at most %d", size, limit)
	}
	if err == nil {
		f.journal.batches = pieces
	}
	return err
}

// The layers, with undone transactions, checkpoints and rebuilds, must act as one map.
func TestLayersAgreeWithAMap(t *testing.T) {
	f, rng := newFixture(t), rand.New(rand.NewPCG(1, 1))
	model := map[string]string{}
	key := func() string { return makeKey(xattrKind, rng.Uint64N(3), rng.Uint64N(20)) }
	var batch *Batch
	for step := range 3000 {
		switch n := rng.IntN(100); {
		case n < 70:
			next, undo := maps.Clone(model), rng.IntN(5) == 0
			err := f.Update(func(tx *Tx) error {
				for range 3 {
					if k := key(); rng.IntN(3) == 0 {
						tx.put(k, nil)
						delete(next, k)
					} else {
						value := append(newValue(uint64(step)), make([]byte, rng.IntN(maxRecent/16))...)
						tx.put(k, value)
						next[k] = string(value)
					}
				}
				if undo {
					return os.ErrInvalid
				}
				return nil
			})
			if (err != nil) != undo {
				t.Fatal(err)
			} else if !undo {
				model = next
			}
		case batch != nil:
			f.finish(batch)
			batch = nil
		case n < 95:
			batch = f.cut()
		case n < 99:
			must(t, f.checkpoint())
		default:
			f.finish(f.cut())
			must(t, errors.Join(f.Close(nil), os.RemoveAll(f.dir)))
			f.open()
		}
		f.look(func(tx *Tx) {
			from := key()
			prefix := from[:10]
			var got, want []string
			for k, v := range tx.scan(prefix, from) {
				got = append(got, k+string(v))
			}
			for _, k := range slices.Sorted(maps.Keys(model)) {
				if k >= from && k[:10] == prefix {
					want = append(want, k+model[k])
				}
			}
			if !slices.Equal(got, want) || string(tx.get(from)) != model[from] {
				t.Fatalf("step %d: from %x found %x and %x, want %x and %x", step, from, got, tx.get(from), want, model[from])
			}
		})
	}
}

func TestIndexIsTrustedOnlyAsItWasLeft(t *testing.T) {
	for name, c := range map[string]struct {
		meanwhile func(*fixture)
		rebuilt   bool
	}{
		"untouched":       {func(*fixture) {}, false},
		"journal went on": {func(f *fixture) { f.journal.commits++ }, true},
		"no seal":         {func(f *fixture) { must(f.t, os.Remove(filepath.Join(f.dir, "seal"))) }, true},
		"bad seal":        {func(f *fixture) { flip(f.t, filepath.Join(f.dir, "seal")) }, true},
		"bad table":       {func(f *fixture) { flip(f.t, filepath.Join(f.dir, "badger*", "*.sst")) }, true},
		"bad manifest":    {func(f *fixture) { flip(f.t, filepath.Join(f.dir, "badger*", "MANIFEST")) }, true},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			f.change(func(tx *Tx) { tx.PutInode(&Inode{Ino: tx.NewIno(), Links: 1, Size: 7}) })
			f.finish(f.cut())
			must(t, f.Close(nil))
			c.meanwhile(f)
			f.journal.replays = 0
			f.open()
			if rebuilt := f.journal.replays > 0; rebuilt != c.rebuilt {
				t.Errorf("rebuilt: %v", rebuilt)
			}
			f.look(func(tx *Tx) {
				if n, _ := tx.Inode(2); n.Size != 7 {
					t.Errorf("found %+v", n)
				}
			})
			must(t, f.checkpoint())
		})
	}
}

func TestLongReadsAreToldOfARebuild(t *testing.T) {
	f := newFixture(t)
	snapshot, frozen := f.Snapshot(), f.Freeze()
	defer snapshot.Close()
	f.index.Load().Discard()
	read := func(tx *Tx) error { tx.Inode(Root); return nil }
	for name, err := range map[string]error{"dump": snapshot.Dump(func([]byte) error { return nil }), "frozen": frozen(read)} {
		if !errors.Is(err, ErrStale) {
			t.Errorf("%s: got %v", name, err)
		}
	}
	must(t, errors.Join(f.checkpoint(), f.Freeze()(read), f.Err()))
}

func TestAnIndexThatNeverLastsMovesToMemory(t *testing.T) {
	f := newFixture(t)
	for _, wantFolder := range []bool{true, true, false} {
		f.index.Load().Discard()
		must(t, os.RemoveAll(f.dir))
		f.look(func(tx *Tx) {
			if _, ok := tx.Inode(Root); !ok {
				t.Error("the root is lost")
			}
		})
		if tables, _ := filepath.Glob(f.dir + "/badger*"); (len(tables) > 0) != wantFolder {
			t.Fatalf("want tables: %v, found %v", wantFolder, tables)
		}
	}
}

func TestTheStoreCanBeReadAgainOnceTheJournalCan(t *testing.T) {
	defer func(usual time.Duration) { retryAfter = usual }(retryAfter)
	f := newFixture(t)
	read := func(tx *Tx) error { tx.Inode(Root); return nil }
	retryAfter, f.journal.err = 0, os.ErrNotExist
	f.index.Load().Discard()
	if err := f.View(read); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("got %v", err)
	}
	f.journal.err = nil
	must(t, f.View(read))
	if tables, _ := filepath.Glob(f.dir + "/badger*"); len(tables) > 1 {
		t.Errorf("discarded indexes are left: %v", tables)
	}
}

func flip(t *testing.T, pattern string) {
	paths, err := filepath.Glob(pattern)
	if err != nil || len(paths) == 0 {
		t.Fatal("nothing matches", pattern, err)
	}
	for _, path := range paths {
		b, err := os.ReadFile(path)
		must(t, err)
		b[len(b)/4] ^= 1
		must(t, os.WriteFile(path, b, 0o600))
	}
}

func TestRecordsThatDoNotAddUpAreReadOnly(t *testing.T) {
	f := newFixture(t)
	f.change(func(tx *Tx) { tx.replace(makeKey(inodeKind, uint64(Root)), nil, new(Inode).encode()) }) // as if the index had lost it
	f.finish(f.cut())
	must(t, errors.Join(f.Close(nil), os.RemoveAll(f.dir)))
	f.open()
	if f.Err() == nil || f.Update(func(*Tx) error { return nil }) == nil || f.checkpoint() == nil {
		t.Error("the store takes changes, or gives a checkpoint")
	}
	f.look(func(tx *Tx) {
		if _, ok := tx.Inode(Root); !ok {
			t.Error("the store cannot be read")
		}
	})
}

func TestAmendSeesTheCut(t *testing.T) {
	f := newFixture(t)
	f.change(func(tx *Tx) { tx.Map(Extent{2, 0, Span{1, 0, 10}}) })
	batch := f.cut()
	f.change(func(tx *Tx) {
		tx.Unmap(2, 0, 10, 1)
		if _, ok := tx.Stripe(1); ok {
			t.Error("the stripe has a record too soon")
		}
	})
	must(t, batch.Amend(func(tx *Tx) error {
		if tx.Unused(1) {
			t.Error("a later change shows")
		}
		tx.PutStripe(Stripe{ID: 1})
		return nil
	}))
	f.finish(batch)
	f.look(func(tx *Tx) {
		if _, ok := tx.Stripe(1); !ok || !tx.Unused(1) || !slices.Equal(tx.Emptied(), []StripeID{1}) {
			t.Errorf("record %v, emptied %v", ok, tx.Emptied())
		}
	})
	f.finish(f.cut())
	must(t, f.checkpoint())
}
