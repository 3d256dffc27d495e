package metadata

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"maps"
	"math"
	"slices"
	"syscall"
)

// lostStripe is the stripe of the extents that stand for bytes whose records are lost.
const lostStripe StripeID = 0

// Salvage makes the best of records that were replayed with some missing. It
// changes only what this store shows, and the store takes no other changes.
//
// Entries that lead nowhere are dropped, and a directory of which only entries
// are left is made anew. Files that no entry leads to appear in /lost+found. A
// file whose extents do not add up has no holes: what is not known to be there
// is lost.
func (s *Store) Salvage() error {
	_ = s.fail(errors.New("part of the metadata is lost"))
	s.mu.Lock()
	defer s.mu.Unlock()
	s.suspect = make(map[Ino]int64)
	tx := s.newTx()
	tx.writable = true
	return tx.run(func(tx *Tx) error {
		r := &relinker{Tx: tx, loose: tx.takeEntries(), reached: make(map[Ino]bool)}
		for _, ino := range append(slices.Sorted(maps.Keys(r.loose)), Root) {
			if _, ok := tx.Inode(ino); !ok {
				tx.PutInode(new(blankDirectory(ino)))
			}
		}
		r.reach(Root, Root)
		r.linkLostAndFound()
		for _, ino := range slices.Collect(keyNumbers[Ino](tx, inodeKind, 0)) {
			if n, _ := tx.Inode(ino); !isDir(n.Mode) && n.Size > 0 && n.Target == "" {
				tx.markSuspect(n)
			}
		}
		return nil
	})
}

func blankDirectory(ino Ino) Inode {
	return Inode{Ino: ino, Mode: syscall.S_IFDIR | 0o700, Links: 2, Parent: Root}
}

// takeEntries removes all records of entries, and returns the newest entry of each
// name, by directory. Either its name or its listing is enough to know one.
func (tx *Tx) takeEntries() map[Ino]map[string]Entry {
	entries := make(map[Ino]map[string]Entry)
	note := func(key string, e Entry) {
		dir := Ino(tx.keyNumber(key, 0))
		if entries[dir] == nil {
			entries[dir] = make(map[string]Entry)
		}
		if e.Cookie > entries[dir][e.Name].Cookie {
			entries[dir][e.Name] = e
		}
	}
	for key, value := range tx.take(nameKind) {
		e, _ := decode(tx, value, (*decoder).namedEntry)
		e.Name = key[min(len(key), len(makeKey(nameKind, 0))):]
		note(key, e)
	}
	for key, value := range tx.take(listingKind) {
		e, _ := decode(tx, value, (*decoder).listedEntry)
		e.Cookie = tx.keyNumber(key, 1)
		note(key, e)
	}
	tx.take(parentKind)
	return entries
}

// take removes and returns all records of a kind.
func (tx *Tx) take(kind string) map[string][]byte {
	records := maps.Collect(tx.scan(kind, kind))
	for key, value := range records {
		tx.replace(key, value, nil)
	}
	return records
}

// A relinker puts entries back, so that they make one tree.
type relinker struct {
	*Tx
	loose   map[Ino]map[string]Entry // the entries that are not back yet
	reached map[Ino]bool
}

// reach puts back the entries under an inode, but for those that lead nowhere,
// or to a directory that already has a name.
func (r *relinker) reach(ino, parent Ino) {
	r.reached[ino] = true
	dir, _ := r.Inode(ino)
	if !isDir(dir.Mode) {
		return
	}
	entries := slices.SortedFunc(maps.Values(r.loose[ino]), func(a, b Entry) int { return cmp.Compare(b.Cookie, a.Cookie) })
	dir.Parent, dir.Entries = parent, 0
	for _, e := range entries {
		dir.LastCookie = max(dir.LastCookie, e.Cookie)
		if n, exists := r.Inode(e.Ino); exists && (!isDir(n.Mode) || !r.reached[e.Ino]) {
			r.AddEntry(ino, e)
			dir.Entries++
			r.reach(e.Ino, ino)
		}
	}
	delete(r.loose, ino)
	r.PutInode(&dir)
}

// linkLostAndFound gives a name in lost+found to all that has not been reached.
func (r *relinker) linkLostAndFound() {
	named := make(map[Ino]bool)
	for _, entries := range r.loose {
		for _, e := range entries {
			named[e.Ino] = true
		}
	}
	found, inodes := blankDirectory(math.MaxInt64), slices.Collect(keyNumbers[Ino](r.Tx, inodeKind, 0))
	// The tops of trees go first, so that all below them keep their names.
	for _, onlyTops := range []bool{true, false} {
		for _, ino := range inodes {
			if n, _ := r.Inode(ino); !r.reached[ino] && n.Links > 0 && (!onlyTops || !named[ino]) {
				r.reach(ino, found.Ino)
				r.adopt(&found, fmt.Sprint("#", ino), n)
			}
		}
	}
	if found.Entries == 0 {
		return
	}
	root, _ := r.Inode(Root)
	name := "lost+found"
	for _, taken := r.Entry(Root, name); taken; _, taken = r.Entry(Root, name) {
		name += "+"
	}
	r.adopt(&root, name, found)
}

func (tx *Tx) adopt(dir *Inode, name string, n Inode) {
	dir.Entries, dir.LastCookie = dir.Entries+1, max(dir.LastCookie, 2)+1
	tx.AddEntry(dir.Ino, Entry{name, n.Ino, n.Mode & syscall.S_IFMT, dir.LastCookie})
	tx.PutInode(dir)
}

// markSuspect notes a file whose extents do not add up, and drops those that overlap,
// since there is no telling which is the newer.
func (tx *Tx) markSuspect(n Inode) {
	var stored int64
	var overlapping, before []Extent
	for e := range tx.extents(n.Ino, 0, math.MaxInt64) {
		for i := len(before) - 1; i >= 0 && before[i].End() > e.Start; i-- {
			overlapping = append(overlapping, before[i], e)
		}
		stored, before = stored+int64(e.Span.Length), append(before, e)
	}
	for _, e := range overlapping {
		tx.removeExtent(e)
	}
	if stored != n.Stored || len(overlapping) > 0 {
		tx.store.suspect[n.Ino] = n.Size
	}
}

// withoutHoles yields extents, and lost ones in the gaps between them.
func withoutHoles(extents iter.Seq[Extent], ino Ino, from, to int64) iter.Seq[Extent] {
	return func(yield func(Extent) bool) {
		fill := func(to int64) bool {
			return from >= to || yield(Extent{ino, from, Span{lostStripe, 0, int(to - from)}})
		}
		for e := range extents {
			if !fill(e.Start) || !yield(e) {
				return
			}
			from = e.End()
		}
		fill(to)
	}
}
