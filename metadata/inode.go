package metadata

import "time"

// An Inode is a file of any type.
type Inode struct {
	Ino      Ino
	Mode     uint32 // type and permissions, as in stat(2)
	Links    uint32
	UID, GID uint32
	Device   uint32
	Flags    Flags
	Size     int64
	Stored   int64 // the bytes that have extents
	Saved    int64 // by how many fewer those take for being compressed; PutInode sets it too

	Accessed, Modified, Changed, Born time.Time

	Xattrs   int  // the bytes that its xattrs' names take in a listing
	Trimming bool // extents past Size are yet to be removed

	Parent     Ino    // of a directory
	Entries    int64  // of a directory
	LastCookie uint64 // of a directory's newest entry
	Target     string // of a symbolic link
}

func (n *Inode) encode() []byte {
	b := appendNumbers(append(make([]byte, 0, 64+len(n.Target)), recordVersion),
		uint64(n.Mode)|uint64(n.Flags)<<flagsShift, uint64(n.Links), uint64(n.UID), uint64(n.GID), uint64(n.Device),
		uint64(n.Size), uint64(n.Stored))
	for _, t := range [...]time.Time{n.Accessed, n.Modified, n.Changed, n.Born} {
		b = appendTime(b, t)
	}
	b = appendNumbers(b, uint64(n.Xattrs), flag(n.Trimming), uint64(n.Parent), uint64(n.Entries), n.LastCookie)
	return append(b, n.Target...)
}

func flag(set bool) uint64 {
	if set {
		return 1
	}
	return 0
}

func (d *decoder) inode() Inode {
	mode := d.uint32()
	return Inode{
		Mode: mode & (1<<flagsShift - 1), Flags: Flags(mode >> flagsShift),
		Links: d.uint32(), UID: d.uint32(), GID: d.uint32(), Device: d.uint32(),
		Size: d.int64(), Stored: d.int64(),
		Accessed: d.time(), Modified: d.time(), Changed: d.time(), Born: d.time(),
		Xattrs: d.int(), Trimming: d.upTo(1) == 1,
		Parent: Ino(d.number()), Entries: d.int64(), LastCookie: d.number(),
		Target: string(d.remainder()),
	}
}

// Inode returns an inode, if it exists.
func (tx *Tx) Inode(ino Ino) (Inode, bool) {
	if ino == SnapshotDir {
		return tx.snapshotDirInode()
	}
	n, ok := decode(tx, tx.read(makeKey(inodeKind, uint64(ino))), (*decoder).inode)
	n.Ino = ino
	n.Saved = tx.savedOf(&n)
	if ino.InSnapshot() && ino.untagged() == Root {
		n.Parent = SnapshotDir
	} else if n.Parent != 0 {
		n.Parent = n.Parent.in(ino.Snapshot())
	}
	return n, ok && !ino.past()
}

// PutInode stores an inode. One that has no links or is being trimmed is also
// listed among the Orphans.
func (tx *Tx) PutInode(n *Inode) {
	key := makeKey(inodeKind, uint64(n.Ino))
	value := tx.get(key)
	old, existed := decode(tx, value, (*decoder).inode)
	tx.revise(key, value, n.encode())
	n.Saved = tx.savedOf(n)
	if was := existed && old.orphan(); was != n.orphan() {
		tx.markOrphan(n.Ino, n.orphan())
	}
	if old.Flags != n.Flags {
		tx.markFlagged(n.Ino, n.Flags != 0)
	}
}

func (n *Inode) orphan() bool { return n.Links == 0 || n.Trimming }

func (tx *Tx) markOrphan(ino Ino, orphan bool) {
	if key := makeKey(orphanKind, uint64(ino)); orphan {
		tx.replace(key, nil, newValue())
	} else {
		tx.put(key, nil)
	}
}

// Orphans returns up to limit inodes, from one on, that have unfinished work.
func (tx *Tx) Orphans(from Ino, limit int) []Ino {
	return first(keyNumbers[Ino](tx, orphanKind, uint64(from)), limit)
}

type counters struct{ lastIno, inodes uint64 }

func (d *decoder) counters() counters { return counters{d.number(), d.number()} }

func (tx *Tx) counters() counters {
	c, _ := decode(tx, tx.get(counterKind), (*decoder).counters)
	return c
}

// InodeCount is the number of inodes in use.
func (tx *Tx) InodeCount() uint64 { return tx.counters().inodes }

// NewIno returns a fresh number, for an inode that the transaction must store.
func (tx *Tx) NewIno() Ino {
	c := tx.counters()
	tx.put(counterKind, newValue(c.lastIno+1, c.inodes+1))
	return Ino(c.lastIno + 1)
}

// LastNumber is the highest number that has been given out or skipped.
func (tx *Tx) LastNumber() uint64 { return tx.counters().lastIno }

// SkipNumbers keeps NewIno from giving the next few numbers.
//
// A crash forgets the numbers that were given out since the last commit, but
// those who got them may not. So at most MaxUncommittedNumbers may be given out
// between commits, and as many are skipped after a crash.
func (tx *Tx) SkipNumbers(count uint64) {
	c := tx.counters()
	tx.put(counterKind, newValue(c.lastIno+count, c.inodes))
}

// MaxUncommittedNumbers bounds the numbers that a crash can forget. It must never
// be lowered, since a later version may be the one that mounts after a crash.
const MaxUncommittedNumbers = 1 << 17

// DeleteInode removes an inode that has no entries or extents, with its xattrs.
func (tx *Tx) DeleteInode(n *Inode) {
	if n.Xattrs > 0 {
		for _, name := range tx.XattrNames(n.Ino) {
			tx.PutXattr(n, name, nil)
		}
	}
	key := makeKey(inodeKind, uint64(n.Ino))
	tx.revise(key, tx.get(key), nil)
	tx.markOrphan(n.Ino, false)
	if n.Flags != 0 {
		tx.markFlagged(n.Ino, false)
	}
	c := tx.counters()
	tx.put(counterKind, newValue(c.lastIno, c.inodes-1))
}

// TrimXattrs removes about a number of bytes of an inode's xattrs, and tells whether that
// has come to their end. The caller must then store or delete n.
func (tx *Tx) TrimXattrs(n *Inode, limit int) (done bool) {
	if n.Xattrs == 0 {
		return true
	}
	var names []string
	for key, value := range tx.records(xattrKind, n.Ino, "", "") {
		names, limit = append(names, key[afterIno:]), limit-len(key)-len(value)
		if limit <= 0 {
			break
		}
	}
	for _, name := range names {
		tx.PutXattr(n, name, nil)
	}
	return limit > 0
}

// Xattr returns an extended attribute, if it exists. The value must not be changed.
func (tx *Tx) Xattr(n *Inode, name string) ([]byte, bool) {
	if n.Xattrs == 0 {
		return nil, false
	}
	return decode(tx, tx.read(makeKey(xattrKind, uint64(n.Ino))+name), (*decoder).remainder)
}

// XattrNames lists an inode's extended attributes.
func (tx *Tx) XattrNames(ino Ino) []string {
	var names []string
	for key := range tx.records(xattrKind, ino, "", "") {
		names = append(names, key[afterIno:])
	}
	return names
}

// PutXattr sets an extended attribute, or removes it if value is nil. The
// caller must then store n.
func (tx *Tx) PutXattr(n *Inode, name string, value []byte) {
	key := makeKey(xattrKind, uint64(n.Ino)) + name
	old := tx.get(key)
	if old != nil {
		n.Xattrs -= len(name) + 1
	}
	if value != nil {
		n.Xattrs += len(name) + 1
		value = append(newValue(), value...)
	}
	tx.revise(key, old, value)
}
