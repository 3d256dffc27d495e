package metadata

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
)

// A wreck is a small filesystem that is about to lose records.
type wreck struct {
	*fixture
	inodes map[string]Ino // by the names that they were made with
}

// newWreck holds /dir/sub/file, which has a hole between two extents.
func newWreck(t *testing.T) *wreck {
	w := &wreck{newFixture(t), map[string]Ino{"/": Root}}
	w.commit(func(tx *Tx) {
		tx.PutInode(new(blankDirectory(Root)))
		w.create(tx, "/", "dir", syscall.S_IFDIR)
		w.create(tx, "dir", "sub", syscall.S_IFDIR)
		w.create(tx, "sub", "file", syscall.S_IFREG)
		w.write(tx, 0, Span{1, 0, 10})
		w.write(tx, 20, Span{1, 10, 10})
	})
	return w
}

func (w *wreck) commit(change func(*Tx)) {
	w.change(change)
	w.finish(w.cut())
}

func (w *wreck) create(tx *Tx, dir, name string, kind uint32) {
	w.inodes[name] = tx.NewIno()
	tx.PutInode(&Inode{Ino: w.inodes[name], Mode: kind, Links: 1})
	w.link(tx, dir, name)
}

func (w *wreck) link(tx *Tx, dir, name string) {
	parent, _ := tx.Inode(w.inodes[dir])
	n, _ := tx.Inode(w.inodes[name])
	tx.adopt(&parent, name, n)
}

func (w *wreck) unlink(tx *Tx, dir, name string) {
	e, _ := tx.Entry(w.inodes[dir], name)
	tx.RemoveEntry(w.inodes[dir], e)
}

func (w *wreck) write(tx *Tx, at int64, span Span) {
	n, _ := tx.Inode(w.inodes["file"])
	e := Extent{n.Ino, at, span}
	removed, _ := tx.Unmap(n.Ino, at, e.End(), math.MaxInt)
	tx.Map(e)
	n.Size, n.Stored = max(n.Size, e.End()), n.Stored-removed+int64(span.Length)
	tx.PutInode(&n)
}

// forget makes a commit that does not reach the journal.
func (w *wreck) forget(change func(*Tx)) {
	w.commit(change)
	w.journal.batches = w.journal.batches[:len(w.journal.batches)-1]
}

// lose takes a checkpoint that lacks the keys with a prefix.
func (w *wreck) lose(prefix string) {
	must(w.t, w.checkpoint())
	records, err := decodeAll(w.journal.batches[0])
	must(w.t, err)
	maps.DeleteFunc(records, func(key string, _ []byte) bool { return strings.HasPrefix(key, prefix) })
	w.journal.batches[0] = encodeAll(records)
}

// salvage returns each path that is left, a file's with the offset and stripe of each extent.
func (w *wreck) salvage() (left []string) {
	must(w.t, errors.Join(w.Close(nil), os.RemoveAll(w.dir)))
	w.open()
	must(w.t, w.Salvage())
	if w.Update(func(*Tx) error { return nil }) == nil {
		w.t.Error("the store takes changes")
	}
	w.look(func(tx *Tx) { left = w.list(tx, Root, "") })
	slices.Sort(left)
	return left
}

func (w *wreck) list(tx *Tx, dir Ino, prefix string) (paths []string) {
	for e := range tx.Entries(dir, 0) {
		path := prefix + "/" + e.Name
		if named, _ := tx.Entry(dir, e.Name); named != e || !slices.Contains(tx.Paths(e.Ino), path) {
			w.t.Errorf("%s is listed as %v, named as %v, and has the paths %v", path, e, named, tx.Paths(e.Ino))
		}
		below := w.list(tx, e.Ino, path)
		for extent := range tx.Extents(e.Ino, 0, math.MaxInt64) {
			path += strings.Replace(fmt.Sprintf(" %d:%d", extent.Start, extent.Span.Stripe), fmt.Sprint(":", lostStripe), ":lost", 1)
		}
		if below == nil {
			below = []string{path}
		}
		paths = append(paths, below...)
	}
	return paths
}

func TestSalvage(t *testing.T) {
	const intact = "/dir/sub/file 0:1 20:1"
	for name, c := range map[string]struct {
		harm func(*wreck)
		want []string
	}{
		"nothing":             {func(*wreck) {}, []string{intact}},
		"all names":           {func(w *wreck) { w.lose(nameKind) }, []string{intact}},
		"all listings":        {func(w *wreck) { w.lose(listingKind) }, []string{intact}},
		"all parent links":    {func(w *wreck) { w.lose(parentKind) }, []string{intact}},
		"a directory's inode": {func(w *wreck) { w.lose(makeKey(inodeKind, uint64(w.inodes["dir"]))) }, []string{intact}},
		"all inodes":          {func(w *wreck) { w.lose(inodeKind) }, []string{"/dir/sub"}},
		"everything":          {func(w *wreck) { w.lose("") }, nil},
		"an extent": {
			func(w *wreck) { w.lose(makeKey(extentKind, uint64(w.inodes["file"]), 10)) },
			[]string{"/dir/sub/file 0:lost 20:1"},
		},
		"a write into a hole": {func(w *wreck) {
			w.forget(func(tx *Tx) { w.write(tx, 10, Span{2, 0, 5}) })
			w.commit(func(tx *Tx) { w.write(tx, 30, Span{3, 0, 5}) })
		}, []string{"/dir/sub/file 0:1 10:lost 20:1 30:3"}},
		"an overwrite under a later one": {func(w *wreck) {
			w.forget(func(tx *Tx) { w.write(tx, 5, Span{2, 0, 10}) })
			w.commit(func(tx *Tx) { w.write(tx, 8, Span{3, 0, 4}) })
		}, []string{"/dir/sub/file 0:lost 12:2 15:lost 20:1"}},
		"a mkdir, with an older directory moved in": {func(w *wreck) {
			w.forget(func(tx *Tx) { w.create(tx, "/", "new", syscall.S_IFDIR) })
			w.commit(func(tx *Tx) { w.unlink(tx, "dir", "sub"); w.link(tx, "new", "sub") })
		}, []string{"/dir", "/lost+found/#5/sub/file 0:1 20:1"}},
		"a rename that keeps directories from a loop": {func(w *wreck) {
			w.forget(func(tx *Tx) { w.unlink(tx, "dir", "sub"); w.link(tx, "/", "sub") })
			w.commit(func(tx *Tx) { w.unlink(tx, "/", "dir"); w.link(tx, "sub", "dir") })
		}, []string{"/lost+found/#2/sub/file 0:1 20:1"}},
		"an unlink, with the name used again": {func(w *wreck) {
			w.commit(func(tx *Tx) { w.create(tx, "/", "lost+found", syscall.S_IFDIR) })
			w.forget(func(tx *Tx) { w.unlink(tx, "sub", "file") })
			w.commit(func(tx *Tx) { w.create(tx, "sub", "file", syscall.S_IFREG) })
		}, []string{"/dir/sub/file", "/lost+found", "/lost+found+/#4 0:1 20:1"}},
	} {
		t.Run("losing "+name, func(t *testing.T) {
			w := newWreck(t)
			c.harm(w)
			if got := w.salvage(); !slices.Equal(got, c.want) {
				t.Errorf("what is left is %q, want %q", got, c.want)
			}
		})
	}
}

func TestSalvageOfASnapshot(t *testing.T) {
	const intact = "/.snapshots/s/dir/sub/file 0:1 5:1 20:1"
	file := func(kind string, w *wreck) string { return makeKey(kind, uint64(w.inodes["file"].diedAt(2))) }
	for name, c := range map[string]struct {
		harm func(*wreck)
		want string
	}{
		"nothing":       {func(*wreck) {}, intact},
		"the timeline":  {func(w *wreck) { w.lose(timelineKind) }, intact},
		"a past extent": {func(w *wreck) { w.lose(file(extentKind, w)) }, "/.snapshots/s/dir/sub/file 0:lost 5:1 10:lost 20:1"},
		"a past inode":  {func(w *wreck) { w.lose(file(inodeKind, w)) }, "/.snapshots/s/dir/sub"},
		"an overwrite under a later one": {func(w *wreck) {
			w.forget(func(tx *Tx) { w.write(tx, 20, Span{3, 0, 10}) })
			w.commit(func(tx *Tx) { w.write(tx, 20, Span{4, 0, 10}) })
		}, "/.snapshots/s/dir/sub/file 0:1 5:1 10:lost"},
	} {
		t.Run("losing "+name, func(t *testing.T) {
			w := newWreck(t)
			w.commit(func(tx *Tx) {
				_, err := tx.AddSnapshot(SnapshotInfo{Name: "s"})
				must(t, err)
				w.write(tx, 0, Span{2, 0, 5})
			})
			c.harm(w)
			w.salvage()
			w.look(func(tx *Tx) {
				if got := w.list(tx, SnapshotDir, "/.snapshots"); !slices.Equal(got, []string{c.want}) {
					t.Errorf("what is left is %q, want %q", got, c.want)
				}
			})
		})
	}
}
