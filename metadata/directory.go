package metadata

import (
	"iter"
	"math"
	"path"
)

// An Entry is a name in a directory.
type Entry struct {
	Name   string
	Ino    Ino
	Type   uint32 // the type bits of the inode's mode
	Cookie uint64 // its place in the listing, which never changes
}

const typeShift = 12 // the type bits of a mode are stored shifted down

func (d *decoder) namedEntry() Entry {
	return Entry{Ino: Ino(d.number()), Type: d.uint32() << typeShift, Cookie: d.number()}
}

func (d *decoder) listedEntry() Entry {
	return Entry{Ino: Ino(d.number()), Type: d.uint32() << typeShift, Name: string(d.remainder())}
}

// Entry looks up a name.
func (tx *Tx) Entry(dir Ino, name string) (Entry, bool) {
	if dir == SnapshotDir {
		s, ok := tx.SnapshotNamed(name)
		return s.entry(), ok
	}
	e, ok := decode(tx, tx.read(makeKey(nameKind, uint64(dir))+name), (*decoder).namedEntry)
	e.Name, e.Ino = name, e.Ino.in(dir.Snapshot())
	return e, ok
}

// Entries yields a directory's entries in the order of their cookies, starting
// after one.
func (tx *Tx) Entries(dir Ino, after uint64) iter.Seq[Entry] {
	if dir == SnapshotDir {
		return tx.snapshotEntries(after)
	}
	return func(yield func(Entry) bool) {
		if after == math.MaxUint64 {
			return
		}
		for key, value := range tx.records(listingKind, dir, makeKey("", after+1), tx.endOfListing(dir)) {
			e, ok := decode(tx, value, (*decoder).listedEntry)
			e.Cookie, e.Ino = tx.keyNumber(key, 1), e.Ino.in(dir.Snapshot())
			if !ok || !tx.leadsNowhere(e) && !yield(e) {
				return
			}
		}
	}
}

// endOfListing keeps the listing of a directory in a snapshot from going through all that it got later.
func (tx *Tx) endOfListing(dir Ino) (until string) {
	if !dir.InSnapshot() || tx.store.salvaged() {
		return ""
	}
	n, _ := tx.Inode(dir)
	return makeKey("", n.LastCookie+1)
}

// AddEntry adds an entry whose name and cookie are not in use.
func (tx *Tx) AddEntry(dir Ino, e Entry) {
	ino, typ, name := uint64(e.Ino), uint64(e.Type>>typeShift), makeKey(nameKind, uint64(dir))+e.Name
	tx.revise(name, tx.get(name), newValue(ino, typ, e.Cookie))
	tx.revise(makeKey(listingKind, uint64(dir), e.Cookie), nil, append(newValue(ino, typ), e.Name...))
	tx.revise(makeKey(parentKind, ino, uint64(dir), e.Cookie), nil, newValue())
}

// RemoveEntry removes an entry that Entry or Entries gave.
func (tx *Tx) RemoveEntry(dir Ino, e Entry) {
	ino, typ, name := uint64(e.Ino), uint64(e.Type>>typeShift), makeKey(nameKind, uint64(dir))+e.Name
	old := tx.get(name)
	birth := birthOf(old) // of all three
	tx.revise(name, old, nil)
	tx.revise(makeKey(listingKind, uint64(dir), e.Cookie), dated(append(newValue(ino, typ), e.Name...), birth), nil)
	tx.revise(makeKey(parentKind, ino, uint64(dir), e.Cookie), dated(newValue(), birth), nil)
}

// Paths returns every path that leads to an inode from the root.
func (tx *Tx) Paths(ino Ino) []string {
	if ino == SnapshotDir {
		return []string{"/" + tx.SnapshotDirName()}
	}
	paths := tx.paths(ino, make(map[Ino]bool))
	if ino.InSnapshot() {
		s, _ := tx.snapshot(ino.Snapshot())
		for i := range paths {
			paths[i] = path.Join("/", tx.SnapshotDirName(), s.Name, paths[i])
		}
	}
	return paths
}

// paths are from the top of the inode's own tree.
func (tx *Tx) paths(ino Ino, below map[Ino]bool) []string {
	if ino.untagged() == Root {
		return []string{"/"}
	}
	if below[ino] {
		tx.inconsistent("directory %d lies inside itself", ino)
		return nil
	}
	below[ino] = true
	defer delete(below, ino)
	var paths []string
	for key := range tx.records(parentKind, ino, "", "") {
		dir, cookie := Ino(tx.keyNumber(key, 1)).in(ino.Snapshot()), tx.keyNumber(key, 2)
		e, ok := decode(tx, tx.read(makeKey(listingKind, uint64(dir), cookie)), (*decoder).listedEntry)
		if !ok && ino.InSnapshot() && tx.store.salvaged() {
			continue
		}
		if !ok || tx.err != nil {
			tx.inconsistent("inode %d names a lost entry of directory %d", ino, dir)
			return nil
		}
		for _, parent := range tx.paths(dir, below) {
			paths = append(paths, path.Join(parent, e.Name))
		}
	}
	return paths
}
