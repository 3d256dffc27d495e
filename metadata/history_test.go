package metadata

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

const pastFileSize = 120

// An address is where one byte of a file is stored. The zero one is a hole.
type address struct {
	stripe StripeID
	offset int
}

// A picture has the addresses of two files.
type picture [2][pastFileSize]address

// A past is two files that are changed at random, with the snapshots that they should have.
type past struct {
	*fixture
	rng   *rand.Rand
	trees map[SnapshotID]*picture // 0 is the live one
	tail  address
	purge Purge
}

func newPast(t *testing.T, seed uint64) *past {
	p := &past{fixture: newFixture(t), rng: rand.New(rand.NewPCG(seed, 4)), trees: map[SnapshotID]*picture{0: {}}, tail: address{1, 0}}
	p.change(func(tx *Tx) {
		root := blankDirectory(Root)
		for _, name := range []string{"a", "b"} {
			n := Inode{Ino: tx.NewIno(), Mode: syscall.S_IFREG, Links: 1, Size: pastFileSize}
			tx.PutInode(&n)
			tx.adopt(&root, name, n)
		}
	})
	return p
}

// newSpan takes room at the end of the last stripe.
func (p *past) newSpan(length int) Span {
	if p.tail.offset > 200 {
		p.tail = address{p.tail.stripe + 1, 0}
	}
	p.tail.offset += length
	return Span{p.tail.stripe, p.tail.offset - length, length}
}

func (p *past) someTree() SnapshotID {
	ids := slices.Sorted(maps.Keys(p.trees))
	return ids[p.rng.IntN(len(ids))]
}

// edit punches a range of a file, and may then write it, or share the bytes of any version of the other file.
func (p *past) edit(tx *Tx) {
	file, from := p.rng.IntN(2), p.rng.Int64N(pastFileSize)
	to, live := min(pastFileSize, from+1+p.rng.Int64N(30)), p.trees[0]
	n, _ := tx.Inode(Ino(2 + file))
	removed, _ := tx.Unmap(n.Ino, from, to, math.MaxInt)
	n.Stored -= removed
	clear(live[file][from:to])
	switch p.rng.IntN(5) {
	case 0:
	case 1:
		s := p.someTree()
		for _, e := range slices.Collect(tx.Extents(Ino(3-file).in(s), from, to)) {
			e = e.Clip(from, to)
			tx.Share(Extent{n.Ino, e.Start, e.Span})
			n.Stored += int64(e.Span.Length)
		}
		copy(live[file][from:to], p.trees[s][1-file][from:to])
	default:
		span := p.newSpan(int(to - from))
		tx.Map(Extent{n.Ino, from, span})
		n.Stored += to - from
		for i := range span.Length {
			live[file][int(from)+i] = address{span.Stripe, span.Offset + i}
		}
	}
	tx.PutInode(&n)
}

// move repoints all that points at some bytes of a stripe, as the cleaner does.
func (p *past) move(tx *Tx) {
	from := Span{1 + StripeID(p.rng.Int64N(int64(p.tail.stripe))), p.rng.IntN(200), 1 + p.rng.IntN(60)}
	to := p.newSpan(from.Length)
	for _, e := range slices.Collect(tx.ExtentsIn(from.Stripe)) {
		if e.Span.Offset < from.End() && from.Offset < e.Span.End() {
			e = e.Within(from.Offset, from.End())
			tx.Repoint(e, to.Stripe, to.Offset+e.Span.Offset-from.Offset)
		}
	}
	for _, tree := range p.trees {
		for file := range tree {
			for i, a := range tree[file] {
				if a.stripe == from.Stripe && a.offset >= from.Offset && a.offset < from.End() {
					tree[file][i] = address{to.Stripe, to.Offset + a.offset - from.Offset}
				}
			}
		}
	}
}

func (p *past) take(tx *Tx) {
	id, err := tx.AddSnapshot(SnapshotInfo{Name: fmt.Sprint("s", tx.line.next())})
	must(p.t, err)
	p.trees[id] = new(*p.trees[0])
}

func (p *past) drop(tx *Tx, id SnapshotID) {
	if s, ok := tx.snapshot(id); ok {
		tx.DeleteSnapshot(s, time.Time{})
		delete(p.trees, id)
	}
}

func (p *past) purgeAll(tx *Tx) {
	for tx.Purging() {
		p.purge = tx.Purge(p.purge, 7)
	}
}

func (p *past) wantPictures(tx *Tx) {
	for id, want := range p.trees {
		from := p.rng.Int64N(pastFileSize)
		var got picture
		for file := range got {
			copy(got[file][:from], want[file][:])
			for e := range tx.Extents(Ino(2+file).in(id), from, pastFileSize) {
				for i := range e.Span.Length {
					got[file][int(e.Start)+i] = address{e.Span.Stripe, e.Span.Offset + i}
				}
			}
		}
		if got != *want {
			p.t.Fatalf("snapshot %d has the extents\n%v, want\n%v", id, got, *want)
		}
	}
}

func (p *past) wantHoldings(tx *Tx) {
	viewers := make(map[address]map[SnapshotID]bool)
	for id, tree := range p.trees {
		for _, a := range slices.Concat(tree[0][:], tree[1][:]) {
			if viewers[a] == nil {
				viewers[a] = make(map[SnapshotID]bool)
			}
			viewers[a][id] = true
		}
	}
	delete(viewers, address{})
	want := Holdings{Unique: make(map[SnapshotID]int64)}
	for _, ids := range viewers {
		if ids[0] {
			continue
		}
		if want.Total++; len(ids) == 1 {
			want.Unique[slices.Collect(maps.Keys(ids))[0]]++
		}
	}
	if got := tx.Holdings(); !maps.Equal(got.Unique, want.Unique) || got.Total < want.Total || got.Total > want.Total && !tx.Purging() {
		p.t.Fatalf("the snapshots hold %v, want %v", got, want)
	}
}

func problemsOf(f *fixture) (problems []string) {
	must(f.t, f.Freeze()(func(tx *Tx) error {
		tx.Check(func(StripeID) int { return math.MaxInt }, func(problem string) { problems = append(problems, problem) })
		return nil
	}))
	return problems
}

func TestSnapshotsAgreeWithCopies(t *testing.T) {
	p := newPast(t, 1)
	for step := range 3000 {
		p.change(func(tx *Tx) {
			switch kind := p.rng.IntN(20); {
			case kind < 3 && len(p.trees) < 7:
				p.take(tx)
			case kind < 5:
				p.drop(tx, p.someTree())
			case kind < 9:
				p.purge = tx.Purge(p.purge, 1+p.rng.IntN(30))
			case kind < 12:
				p.move(tx)
			default:
				p.edit(tx)
			}
			p.wantPictures(tx)
			p.wantHoldings(tx)
		})
		if step%10 != 0 {
			continue
		}
		if problems := problemsOf(p.fixture); problems != nil {
			t.Fatalf("step %d: %q", step, problems)
		}
		if p.finish(p.cut()); step%500 == 0 {
			must(t, p.checkpoint())
			must(t, p.Close(nil))
			p.open()
			p.purge = Purge{}
		}
	}
	p.change(func(tx *Tx) {
		for id := range p.trees {
			p.drop(tx, id)
		}
		p.purgeAll(tx)
	})
	p.look(func(tx *Tx) {
		for key := range tx.scan("", "") {
			if isPast(key) || key >= finderTree && key != timelineKind {
				t.Errorf("with no snapshots left there is the record %q", key)
			}
		}
	})
}

func TestDeletingFilesNeverRaisesTheSize(t *testing.T) {
	p := newPast(t, 2)
	p.change(func(tx *Tx) {
		for range 500 {
			p.edit(tx)
		}
		p.take(tx)
	})
	before, _ := p.Size()
	for ino := Ino(2); ino <= 3; ino++ {
		p.change(func(tx *Tx) {
			if tx.Unmap(ino, 0, math.MaxInt64, math.MaxInt); tx.Growth() > 0 {
				t.Errorf("a deletion counts as a growth of %d bytes", tx.Growth())
			}
		})
	}
	if after, _ := p.Size(); after > before {
		t.Errorf("the size rose from %d to %d", before, after)
	}
	p.change(func(tx *Tx) {
		n, _ := tx.Inode(2)
		if tx.PutInode(&n); tx.Growth() <= 0 {
			t.Error("keeping an inode's past counts as no growth")
		}
	})
}

func TestPurgingJoinsWhatWasAppendedAcrossASnapshot(t *testing.T) {
	p := newPast(t, 3)
	p.change(func(tx *Tx) {
		n, _ := tx.Inode(2)
		for at := int64(0); at < 30; at += 10 {
			tx.Map(Extent{2, at, p.newSpan(10)})
			n.Size, n.Stored = at+10, at+10
			tx.PutInode(&n)
			p.take(tx)
		}
		for id, want := range []int{2, 1, 1} {
			p.drop(tx, SnapshotID(id+1))
			p.purgeAll(tx)
			if got := slices.Collect(tx.Extents(2, 0, 30)); len(got) != want {
				t.Errorf("without snapshot %d there are the extents %v, want %d", id+1, got, want)
			}
		}
	})
}

func TestPurgingVisitsOnlyWhatDiedNext(t *testing.T) {
	p := newPast(t, 4)
	p.change(func(tx *Tx) {
		for round := range 3 {
			p.take(tx)
			for range []int{100, 1, 100}[round] {
				p.edit(tx)
			}
		}
		p.drop(tx, 2)
		announced := tx.Unpurged()
		if p.purgeAll(tx); p.purge.Visited != announced || announced == 0 || announced > 10 {
			t.Errorf("one edit had %d records visited, of %d announced", p.purge.Visited, announced)
		}
	})
}

func TestThereIsALimitToSnapshots(t *testing.T) {
	newFixture(t).change(func(tx *Tx) {
		add := func(i int) error { _, err := tx.AddSnapshot(SnapshotInfo{Name: fmt.Sprint(i)}); return err }
		for i := range 10_000 {
			must(t, add(i))
		}
		if err := add(-1); err == nil || !strings.Contains(err.Error(), "has 10000 snapshots") {
			t.Error(err)
		}
		oldest, _ := tx.SnapshotNamed("0")
		tx.DeleteSnapshot(oldest, time.Time{})
		must(t, add(-1))
	})
}

func TestCheckFindsAnyLostRecordOfThePast(t *testing.T) {
	p := newPast(t, 5)
	p.change(func(tx *Tx) {
		n, _ := tx.Inode(2)
		tx.PutXattr(&n, "user.a", []byte("b"))
		tx.PutInode(&n)
		for range 2 {
			for range 4 {
				p.edit(tx)
			}
			p.take(tx)
		}
		root, _ := tx.Inode(Root)
		e, _ := tx.Entry(Root, "a")
		tx.RemoveEntry(Root, e)
		root.Entries--
		tx.PutInode(&root)
		n, _ = tx.Inode(2)
		tx.Unmap(2, 0, math.MaxInt64, math.MaxInt)
		tx.DeleteInode(&n)
	})
	if problems := problemsOf(p.fixture); problems != nil {
		t.Fatal(problems)
	}
	var keys []string
	p.look(func(tx *Tx) {
		for key := range tx.scan(fileTree, fileTree) {
			if isPast(key) {
				keys = append(keys, key)
			}
		}
	})
	for _, key := range keys {
		var value []byte
		p.change(func(tx *Tx) { value = tx.get(key); tx.removePast(key, value) }) // which keeps all counts right
		if problemsOf(p.fixture) == nil {
			t.Errorf("the loss of %q goes unnoticed", key)
		}
		p.change(func(tx *Tx) { tx.addPast(key, value) })
	}
}

func TestAListingInASnapshotIgnoresLaterEntries(t *testing.T) {
	p := newPast(t, 6)
	p.change(p.take)
	work := func() (allocations float64) { // a scan makes some for each record of the index
		p.finish(p.cut())
		must(t, p.checkpoint())
		p.look(func(tx *Tx) {
			allocations = testing.AllocsPerRun(1, func() {
				if entries := slices.Collect(tx.Entries(Root.in(1), 0)); len(entries) != 2 {
					t.Errorf("the snapshot has the entries %v", entries)
				}
			})
		})
		return allocations
	}
	before := work()
	const later = 2000
	p.change(func(tx *Tx) {
		root, _ := tx.Inode(Root)
		n, _ := tx.Inode(2)
		for i := range later {
			tx.adopt(&root, fmt.Sprint(i), n)
		}
	})
	if after := work(); after > before+later/2 {
		t.Errorf("listing took %v allocations, and takes %v after %d more entries", before, after, later)
	}
}

func TestPurgingManySnapshotsDoesNotLookAtEachAgain(t *testing.T) {
	const count = 300
	p := newPast(t, 7)
	p.change(func(tx *Tx) {
		for range count {
			p.take(tx)
		}
		for id := range SnapshotID(count) {
			p.drop(tx, id+1)
		}
	})
	p.finish(p.cut())
	must(t, p.checkpoint())
	allocations := testing.AllocsPerRun(1, func() { // a scan makes some for each record of the index
		_ = p.Update(func(tx *Tx) error { tx.Purge(Purge{}, count); return syscall.ECANCELED }) // undone for the next run
	})
	if each := allocations / count; each > 3*count {
		t.Errorf("each of %d snapshots takes %v allocations", count, each)
	}
}
