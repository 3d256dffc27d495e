package metadata

import (
	"cmp"
	"path"
	"slices"
	"time"
)

// A Change is one way in which two states of the file tree differ.
type Change struct {
	// Path is from the top of the tree: of the old one for what was removed, and else of the new.
	Path string `json:"path"`
	// Kind is "added", "removed", "modified" or "renamed".
	Kind string `json:"change"`
	// From is the old path of what was renamed.
	From string `json:"from,omitempty"`
}

const added, removed, modified, renamed = "added", "removed", "modified", "renamed"

// ChangedSince tells whether the live tree differs from a snapshot, other than by access times.
func (tx *Tx) ChangedSince(s SnapshotID) bool {
	for key, value := range tx.lostSince(inodeKind, s, 0) { // every change stores an inode
		before, _ := decode(tx, value, (*decoder).inode)
		after, _ := tx.Inode(ownerOf(key).untagged())
		wasRead := !before.Accessed.Equal(after.Accessed)
		before.Ino, before.Accessed, before.Saved = after.Ino, after.Accessed, after.Saved
		if before.Links > 0 && (!wasRead || before != after) {
			return true
		}
	}
	return false
}

// Diff lists by path what changed from one snapshot to a later one, or with 0 to the live
// tree. It looks only at what died between them, and at what is new.
//
// A directory is not modified by a change to its entries, and what lies under one that
// was renamed is not listed for that.
func (tx *Tx) Diff(old, later SnapshotID) []Change {
	d := &differ{Tx: tx, old: old, later: later, links: make(map[link]int), modified: make(map[Ino]bool), dirs: make(map[Ino]string)}
	for key, value := range tx.lostSince(inodeKind, old, later) {
		before, _ := decode(tx, value, (*decoder).inode)
		d.inode(ownerOf(key).untagged(), before)
	}
	for key, value := range tx.lostSince(listingKind, old, later) {
		e, _ := decode(tx, value, (*decoder).listedEntry)
		d.lostEntry(ownerOf(key).untagged(), tx.keyNumber(key, 1), e)
	}
	for _, kind := range [...]string{extentKind, xattrKind} {
		for key := range tx.lostSince(kind, old, later) {
			d.modified[ownerOf(key).untagged()] = true
		}
	}
	return d.changes()
}

// A link is a name of an inode.
type link struct {
	dir, ino Ino
	name     string
}

// A differ holds only untagged inodes.
type differ struct {
	*Tx
	old, later SnapshotID
	links      map[link]int // +1 if it was gained, -1 if it was lost
	modified   map[Ino]bool
	dirs       map[Ino]string // paths, by the inode in its snapshot
}

func (d *differ) inode(ino Ino, before Inode) {
	after, exists := d.Inode(ino.in(d.later))
	if !exists {
		return
	}
	if essentials(before) != essentials(after) {
		d.modified[ino] = true
	}
	if isDir(after.Mode) {
		d.gainEntries(ino, before.LastCookie)
	}
}

// essentials leaves out what changes when an inode is read, renamed or linked, or gets other entries.
func essentials(n Inode) Inode {
	if isDir(n.Mode) {
		n.Modified = time.Time{}
	}
	return Inode{Mode: n.Mode, UID: n.UID, GID: n.GID, Flags: n.Flags, Size: n.Size, Stored: n.Stored, Xattrs: n.Xattrs, Modified: n.Modified}
}

// lostEntry also looks for the entry that has taken over the cookie. All other new ones have higher cookies.
func (d *differ) lostEntry(dir Ino, cookie uint64, e Entry) {
	d.links[link{dir, e.Ino, e.Name}]--
	if heir, ok := decode(d.Tx, d.read(makeKey(listingKind, uint64(dir.in(d.later)), cookie)), (*decoder).listedEntry); ok {
		d.gain(dir, heir)
	}
}

func (d *differ) gainEntries(dir Ino, after uint64) {
	for _, e := range slices.Collect(d.Entries(dir.in(d.later), after)) {
		d.gain(dir, e)
	}
}

func (d *differ) gain(dir Ino, e Entry) {
	d.links[link{dir, e.Ino.untagged(), e.Name}]++
	if !isDir(e.Type) {
		return
	}
	if _, existed := d.Inode(e.Ino.in(d.old)); !existed {
		d.gainEntries(e.Ino.untagged(), 0)
	}
}

func (d *differ) pathOf(l link, s SnapshotID) string {
	dir := l.dir.in(s)
	if _, known := d.dirs[dir]; !known {
		d.dirs[dir] = cmp.Or(d.paths(dir, make(map[Ino]bool))...)
	}
	return path.Join(d.dirs[dir], l.name)
}

func (d *differ) changes() []Change {
	lost, gained := make(map[Ino][]string), make(map[Ino][]string)
	for l, sign := range d.links {
		if sign < 0 {
			lost[l.ino] = append(lost[l.ino], d.pathOf(l, d.old))
		} else if sign > 0 {
			gained[l.ino] = append(gained[l.ino], d.pathOf(l, d.later))
		}
	}
	var changes []Change
	kinds := make(map[string]string) // by path, for all but what was renamed
	for ino, paths := range gained {
		slices.Sort(paths)
		slices.Sort(lost[ino])
		for _, to := range paths {
			if from := lost[ino]; len(from) > 0 {
				changes, lost[ino] = append(changes, Change{to, renamed, from[0]}), from[1:]
			} else {
				kinds[to] = added
			}
		}
	}
	for _, paths := range lost {
		for _, from := range paths {
			if kinds[from] == added { // as when an editor saves a file under another name first
				kinds[from] = modified
			} else {
				changes = append(changes, Change{Path: from, Kind: removed})
			}
		}
	}
	for ino := range d.modified {
		for _, at := range d.paths(ino.in(d.later), make(map[Ino]bool)) {
			kinds[at] = cmp.Or(kinds[at], modified)
		}
	}
	for at, kind := range kinds {
		changes = append(changes, Change{Path: at, Kind: kind})
	}
	changes = slices.DeleteFunc(changes, func(c Change) bool { return c.Path == c.From }) // with its directory made anew
	slices.SortFunc(changes, func(a, b Change) int { return cmp.Or(cmp.Compare(a.Path, b.Path), cmp.Compare(a.Kind, b.Kind)) })
	return changes
}
