package metadata

import (
	"errors"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"
)

func TestExtentsAgreeWithAByteMap(t *testing.T) {
	const size = 300
	type source struct {
		stripe StripeID
		offset int
	}
	var model [size]source
	f, rng := newFixture(t), rand.New(rand.NewPCG(2, 2))
	tail := source{1, 0}
	for step := range 2000 {
		from := rng.Int64N(size)
		to := min(size, from+1+rng.Int64N(20))
		f.change(func(tx *Tx) {
			for at := from; at < to; {
				_, at = tx.Unmap(2, at, to, 2)
			}
			clear(model[from:to])
			for at := from; at < to && step%4 != 0; at++ { // one byte at a time, so that they must join
				tx.Map(Extent{2, at, Span{tail.stripe, tail.offset, 1}})
				model[at], tail.offset = tail, tail.offset+1
			}
		})
		if tail.offset > 100 {
			tail = source{tail.stripe + 1, 0}
			f.finish(f.cut())
		}
		f.look(func(tx *Tx) {
			var got [size]source
			byStripe := map[StripeID][]Extent{}
			for e := range tx.Extents(2, 0, math.MaxInt64) {
				if e.Start > 0 && got[e.Start-1] == (source{e.Span.Stripe, e.Span.Offset - 1}) {
					t.Fatalf("step %d: %v was not joined to the extent before", step, e)
				}
				for i := range e.Span.Length {
					got[e.Start+int64(i)] = source{e.Span.Stripe, e.Span.Offset + i}
				}
				byStripe[e.Span.Stripe] = append(byStripe[e.Span.Stripe], e)
			}
			if got != model {
				t.Fatalf("step %d: the extents differ from the model", step)
			}
			for id := max(tail.stripe, 10) - 9; id <= tail.stripe; id++ {
				var used int64
				for _, e := range byStripe[id] {
					used += int64(e.Span.Length)
				}
				if !slices.Equal(slices.Collect(tx.ExtentsIn(id)), byStripe[id]) || tx.Usage(id) != (Usage{id, used, used}) || tx.Unused(id) != (used == 0) {
					t.Fatalf("step %d: stripe %d has the wrong back-references or usage", step, id)
				}
			}
		})
	}
}

func TestAStripeWithBackReferencesIsNeverUnused(t *testing.T) {
	f := newFixture(t)
	f.change(func(tx *Tx) { tx.addExtent(datedExtent{Extent: Extent{2, 0, Span{1, 0, 10}}}) })
	err := f.View(func(tx *Tx) error {
		if tx.Unused(1) {
			t.Error("the stripe would be freed")
		}
		return nil
	})
	if !errors.Is(err, ErrInconsistent) {
		t.Error(err)
	}
}

func TestRecordsComeBackAsTheyWent(t *testing.T) {
	n := Inode{
		Ino: 2, Mode: 0o120777, Links: 3, UID: math.MaxUint32, GID: 5, Device: 6, Flags: Immutable | AppendOnly, Size: 1 << 60, Stored: 8,
		Accessed: time.Unix(-1<<40, 1), Modified: time.Unix(1<<40, 999_999_999), Changed: time.Unix(3, 4), Born: time.Unix(0, 0),
		Xattrs: 9, Trimming: true, Parent: 10, Entries: 11, LastCookie: 12, Target: "\xff/..",
	}
	s := Stripe{
		ID: 3, Geometry: Geometry{1, 2, 1, 4, 5, 6}, Commit: 7, DataSum: math.MaxUint64,
		Strips: []Strip{{Place{255, math.MaxUint32}, 1, true}, {HeaderSum: 2}},
	}
	lost := []Span{{3, 0, 4096}, {3, 8192, 4096}}
	f := newFixture(t)
	f.change(func(tx *Tx) {
		tx.PutInode(&n)
		tx.PutStripe(s)
		tx.PutDamage(3, lost)
	})
	f.finish(f.cut())
	must(t, f.Close(nil))
	f.open()
	f.look(func(tx *Tx) {
		gotInode, _ := tx.Inode(2)
		gotStripe, _ := tx.Stripe(3)
		got := []any{gotInode, gotStripe, tx.Damage(3), tx.Orphans(0, 9)}
		if want := []any{n, s, lost, []Ino{2}}; !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, want %+v", got, want)
		}
	})
}

// The first release takes that number for the mode, and refuses one of over 32 bits.
func TestFlagsAreStoredAboveTheMode(t *testing.T) {
	for flags, want := range map[Flags]uint64{0: 0o100644, Immutable: 0o300644, AppendOnly: 0o500644} {
		n := Inode{Mode: 0o100644, Flags: flags}
		if got := newDecoder(n.encode()).number(); got != want {
			t.Errorf("with the flags %d the mode is stored as %o, want %o", flags, got, want)
		}
	}
}

func TestFlagsAreFoundWhileAnInodeHasThem(t *testing.T) {
	newFixture(t).change(func(tx *Tx) {
		want := func(when string, found bool, listed int) {
			t.Helper()
			if list := first(keyNumbers[Ino](tx, flaggedKind, 0), 9); tx.HasFlags() != found || len(list) != listed {
				t.Errorf("%s: flags are found: %t, and listed for %v", when, tx.HasFlags(), list)
			}
		}
		n := Inode{Ino: tx.NewIno() + 1, Links: 1}
		put := func(flags Flags) {
			n.Flags = flags
			tx.PutInode(&n)
		}
		put(Immutable)
		want("set", true, 1)
		put(0)
		want("cleared", false, 0)
		put(AppendOnly)
		tx.DeleteInode(&n)
		want("deleted", false, 0)

		tx.markFlagged(n.Ino, true)
		want("deleted by the first release", false, 1)
		n.Ino++
		put(AppendOnly)
		want("set on a later inode", true, 2)
	})
}

func TestPathsFollowEveryLink(t *testing.T) {
	f := newFixture(t)
	f.change(func(tx *Tx) {
		gone := Entry{Name: "gone", Ino: 3, Cookie: 5}
		tx.AddEntry(Root, Entry{Name: "dir", Ino: 2, Cookie: 3})
		tx.AddEntry(Root, Entry{Name: "a", Ino: 3, Cookie: 4})
		tx.AddEntry(Root, gone)
		tx.AddEntry(2, Entry{Name: "b", Ino: 3, Cookie: 3})
		tx.RemoveEntry(Root, gone)
		if got := tx.Paths(3); !slices.Equal(got, []string{"/a", "/dir/b"}) {
			t.Error(got)
		}
	})
	f.finish(f.cut())
	must(t, f.checkpoint())
}

func TestPathsThroughALoopAreAnError(t *testing.T) {
	err := newFixture(t).Update(func(tx *Tx) error {
		tx.AddEntry(2, Entry{Name: "a", Ino: 3, Cookie: 3})
		tx.AddEntry(3, Entry{Name: "b", Ino: 2, Cookie: 3})
		tx.Paths(3)
		return nil
	})
	if !errors.Is(err, ErrInconsistent) {
		t.Error(err)
	}
}
