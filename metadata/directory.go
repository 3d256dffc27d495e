package metadata

import (
	"iter"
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
	e, ok := decode(tx, tx.get(makeKey(nameKind, uint64(dir))+name), (*decoder).namedEntry)
	e.Name = name
	return e, ok
}

// Entries yields a directory's entries in the order of their cookies, starting
// after one.
func (tx *Tx) Entries(dir Ino, after uint64) iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		for key, value := range tx.scan(makeKey(listingKind, uint64(dir)), makeKey(listingKind, uint64(dir), after)+"\x00") {
			e, ok := decode(tx, value, (*decoder).listedEntry)
			e.Cookie = tx.keyNumber(key, 1)
			if !ok || !yield(e) {
				return
			}
		}
	}
}

// AddEntry adds an entry whose name and cookie are not in use.
func (tx *Tx) AddEntry(dir Ino, e Entry) {
	ino, typ := uint64(e.Ino), uint64(e.Type>>typeShift)
	tx.put(makeKey(nameKind, uint64(dir))+e.Name, newValue(ino, typ, e.Cookie))
	tx.replace(makeKey(listingKind, uint64(dir), e.Cookie), nil, append(newValue(ino, typ), e.Name...))
	tx.replace(makeKey(parentKind, ino, uint64(dir), e.Cookie), nil, newValue())
}

// RemoveEntry removes an entry that Entry or Entries gave.
func (tx *Tx) RemoveEntry(dir Ino, e Entry) {
	ino, typ := uint64(e.Ino), uint64(e.Type>>typeShift)
	tx.put(makeKey(nameKind, uint64(dir))+e.Name, nil)
	tx.replace(makeKey(listingKind, uint64(dir), e.Cookie), append(newValue(ino, typ), e.Name...), nil)
	tx.replace(makeKey(parentKind, ino, uint64(dir), e.Cookie), newValue(), nil)
}

// Paths returns every path that leads to an inode from the root.
func (tx *Tx) Paths(ino Ino) []string { return tx.paths(ino, make(map[Ino]bool)) }

func (tx *Tx) paths(ino Ino, below map[Ino]bool) []string {
	if ino == Root {
		return []string{"/"}
	}
	if below[ino] {
		tx.inconsistent("directory %d lies inside itself", ino)
		return nil
	}
	below[ino] = true
	defer delete(below, ino)
	var paths []string
	prefix := makeKey(parentKind, uint64(ino))
	for key := range tx.scan(prefix, prefix) {
		dir, cookie := tx.keyNumber(key, 1), tx.keyNumber(key, 2)
		e, ok := decode(tx, tx.get(makeKey(listingKind, dir, cookie)), (*decoder).listedEntry)
		if !ok || tx.err != nil {
			tx.inconsistent("inode %d names a lost entry of directory %d", ino, dir)
			return nil
		}
		for _, parent := range tx.paths(Ino(dir), below) {
			paths = append(paths, path.Join(parent, e.Name))
		}
	}
	return paths
}
