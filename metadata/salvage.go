package metadata

import (
	"errors"
	"fmt"
	"iter"
	"math"
	"slices"
	"syscall"
)

// Lost is the stripe of the extents that stand for bytes whose records are lost.
const Lost StripeID = 0

// Salvage makes the best of records that were replayed with some missing. It
// changes only what this store shows, and the store takes no other changes.
//
// Entries that lead nowhere are dropped. Files that no entry leads to appear in
// /lost+found. A file whose extents do not add up has no holes: what is not known
// to be there is Lost.
func (s *Store) Salvage() error {
	_ = s.fail(errors.New("part of the metadata is lost"))
	s.mu.Lock()
	defer s.mu.Unlock()
	s.doubtful = make(map[Ino]int64)
	tx := s.newTx()
	tx.writable = true
	return tx.run(func(tx *Tx) error {
		if _, ok := tx.Inode(Root); !ok {
			tx.PutInode(&Inode{Ino: Root, Mode: syscall.S_IFDIR | 0o700, Links: 2, Parent: Root})
		}
		inodes := slices.Collect(keyNumbers[Ino](tx, inodeKind, 0))
		reached := make(map[Ino]bool)
		tx.reach(Root, Root, reached)
		found := Inode{Ino: math.MaxInt64, Mode: syscall.S_IFDIR | 0o700, Links: 2, Parent: Root}
		for _, ino := range inodes { // directories are mostly older than what they hold
			n, _ := tx.Inode(ino)
			if !isDir(n.Mode) && n.Size > 0 && n.Target == "" {
				tx.doubt(n)
			}
			if !reached[ino] && n.Links > 0 {
				tx.reach(ino, found.Ino, reached)
				tx.adopt(&found, fmt.Sprint("#", ino), n)
			}
		}
		if found.Entries > 0 {
			root, _ := tx.Inode(Root)
			name := "lost+found"
			for _, taken := tx.Entry(Root, name); taken; _, taken = tx.Entry(Root, name) {
				name += "+"
			}
			tx.adopt(&root, name, found)
		}
		return nil
	})
}

func (tx *Tx) adopt(dir *Inode, name string, n Inode) {
	dir.Entries, dir.LastCookie = dir.Entries+1, max(dir.LastCookie, 2)+1
	tx.AddEntry(dir.Ino, Entry{name, n.Ino, n.Mode & syscall.S_IFMT, dir.LastCookie})
	tx.PutInode(dir)
}

// reach goes through a tree, and makes each listing agree with the names and the inodes.
func (tx *Tx) reach(ino, parent Ino, reached map[Ino]bool) {
	reached[ino] = true
	dir, _ := tx.Inode(ino)
	if !isDir(dir.Mode) {
		return
	}
	dir.Parent, dir.Entries = parent, 0
	for _, e := range slices.Backward(slices.Collect(tx.Entries(ino, 0))) {
		n, exists := tx.Inode(e.Ino)
		named, isNamed := tx.Entry(ino, e.Name)
		superseded := isNamed && named.Cookie > e.Cookie
		if dir.LastCookie = max(dir.LastCookie, e.Cookie); !superseded {
			tx.RemoveEntry(ino, e)
		} else {
			tx.put(makeKey(listingKind, uint64(ino), e.Cookie), nil)
			tx.put(makeKey(parentKind, uint64(e.Ino), uint64(ino), e.Cookie), nil)
		}
		if exists && !superseded && (!isDir(n.Mode) || !reached[e.Ino]) {
			tx.AddEntry(ino, e)
			dir.Entries++
			tx.reach(e.Ino, ino, reached)
		}
	}
	tx.PutInode(&dir)
}

// doubt notes a file whose extents do not add up, and drops those that overlap,
// since there is no telling which is the newer.
func (tx *Tx) doubt(n Inode) {
	var stored int64
	var overlapping, before []Extent
	for e := range tx.extents(n.Ino, 0, math.MaxInt64) {
		for i := len(before) - 1; i >= 0 && before[i].End() > e.Start; i-- {
			overlapping = append(overlapping, before[i], e)
		}
		stored, before = stored+int64(e.Span.Length), append(before, e)
	}
	for _, e := range overlapping {
		tx.put(e.key(), nil)
	}
	if stored != n.Stored || len(overlapping) > 0 {
		tx.store.doubtful[n.Ino] = n.Size
	}
}

// withoutHoles yields extents, and Lost ones in the gaps between them.
func withoutHoles(extents iter.Seq[Extent], ino Ino, from, to int64) iter.Seq[Extent] {
	return func(yield func(Extent) bool) {
		fill := func(to int64) bool {
			return from >= to || yield(Extent{ino, from, Span{Lost, 0, int(to - from)}})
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
