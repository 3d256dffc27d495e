package metadata

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"maps"
	"math"
	"slices"
	"sync"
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
// is lost. That holds in snapshots too, but only the live tree has a lost+found.
func (s *Store) Salvage() error {
	_ = s.fail(errors.New("part of the metadata is lost"))
	s.mu.Lock()
	defer s.mu.Unlock()
	s.audits = new(sync.Map)
	if kept := s.line.kept; len(kept) > 0 {
		s.line.last = max(s.line.last, kept[len(kept)-1])
	}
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
		return nil
	})
}

func (s *Store) salvaged() bool { return s.audits != nil }

// leadsNowhere tells whether salvage has to leave out an entry of a snapshot.
func (tx *Tx) leadsNowhere(e Entry) bool {
	if !e.Ino.InSnapshot() || !tx.store.salvaged() {
		return false
	}
	_, exists := tx.Inode(e.Ino)
	return !exists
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

// take removes and returns all live records of a kind.
func (tx *Tx) take(kind string) map[string][]byte {
	records := maps.Collect(tx.live(kind))
	for key, value := range records {
		tx.revise(key, value, nil)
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
	var inodes []Ino
	for key := range r.live(inodeKind) {
		inodes = append(inodes, ownerOf(key))
	}
	found := blankDirectory(maxUntaggedIno)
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

// An audit says what is wrong with the extents of a salvaged file. It is nil if they add up.
type audit struct {
	size        int64
	overlapping map[Extent]bool // there is no telling which of them is the newer
}

func (tx *Tx) audit(ino Ino) *audit {
	if known, ok := tx.store.audits.Load(ino); ok {
		return known.(*audit)
	}
	n, _ := tx.Inode(ino)
	a := &audit{size: n.Size, overlapping: make(map[Extent]bool)}
	var stored int64
	var before []Extent
	for e := range tx.datedExtents(ino, 0, math.MaxInt64) {
		for i := len(before) - 1; i >= 0 && before[i].End() > e.Start; i-- {
			a.overlapping[before[i]], a.overlapping[e.Extent] = true, true
		}
		stored, before = stored+int64(e.Span.Length), append(before, e.Extent)
	}
	if stored == n.Stored && len(a.overlapping) == 0 {
		a = nil
	}
	if tx.err == nil {
		tx.store.audits.Store(ino, a)
	}
	return a
}

// trusted yields those of a file's extents in a range that can be believed, and lost
// ones in the gaps between them.
func (a *audit) trusted(extents iter.Seq[Extent], ino Ino, from, to int64) iter.Seq[Extent] {
	if a == nil {
		return extents
	}
	return func(yield func(Extent) bool) {
		at := from
		fill := func(to int64) bool {
			return at >= to || yield(Extent{ino, at, Span{lostStripe, 0, int(to - at)}})
		}
		for e := range extents {
			if a.overlapping[e] {
				continue
			}
			if !fill(e.Start) || !yield(e) {
				return
			}
			at = e.End()
		}
		fill(min(to, a.size))
	}
}
