package core

import (
	"strings"
	"syscall"
	"time"

	"sxfs/metadata"
)

// The cookies of the two entries that every directory has. Its own come after.
const (
	selfCookie   = 1
	parentCookie = 2
)

func checkName(name string) error {
	switch {
	case len(name) > MaxName:
		return syscall.ENAMETOOLONG
	case name == "" || name == "." || name == ".." || strings.ContainsAny(name, "/\x00"):
		return syscall.EINVAL
	}
	return nil
}

// directory returns a directory that still exists and can be changed, and that a name is valid in.
func directory(tx *metadata.Tx, ino Ino, name string) (Inode, error) {
	dir, err := changeable(tx, ino)
	switch {
	case err != nil:
		return dir, err
	case !isDir(dir.Mode):
		return dir, syscall.ENOTDIR
	case dir.Links == 0:
		return dir, syscall.ENOENT
	}
	return dir, checkName(name)
}

// Lookup finds a name, and takes a reference to its inode. The name "." finds
// any inode by its number, as file handles need, and ".." a directory's parent.
func (f *FS) Lookup(dir Ino, name string) (n Inode, err error) {
	err = f.array.View(func(tx *metadata.Tx) error {
		n, err = lookup(tx, dir, name)
		if err == nil {
			f.references.add(n.Ino)
		}
		return err
	})
	return f.shown(n), err
}

func lookup(tx *metadata.Tx, dir Ino, name string) (Inode, error) {
	if name == "." || name == ".." {
		n, err := inode(tx, dir)
		switch {
		case err == nil && n.Links == 0:
			return n, syscall.ESTALE
		case err != nil || name == ".":
			return n, err
		case !isDir(n.Mode):
			return n, syscall.ENOTDIR
		}
		return inode(tx, n.Parent)
	}
	if err := checkName(name); err != nil {
		return Inode{}, err
	}
	if e, ok := tx.Entry(dir, name); ok {
		return inode(tx, e.Ino)
	}
	if namesSnapshotDir(tx, dir, name) {
		return inode(tx, metadata.SnapshotDir)
	}
	return Inode{}, syscall.ENOENT
}

// A Spec describes a file to make.
type Spec struct {
	Mode, Umask uint32
	UID, GID    uint32 // of the caller
	Caller      Caller // nil for one that is privileged
	Device      uint32
	Target      string
}

// Make makes a file of any type, and takes a reference to it.
func (f *FS) Make(parent Ino, name string, spec Spec) (n Inode, err error) {
	err = f.withNumbers(f.grow, func(tx *metadata.Tx) error {
		dir, err := vacant(tx, parent, name)
		if err != nil {
			return err
		}
		n, err = f.newInode(tx, &dir, spec)
		if err != nil {
			return err
		}
		addEntry(tx, &dir, &n, name, cookieOf(uint64(n.Ino)), n.Born)
		tx.PutInode(&n)
		tx.PutInode(&dir)
		f.references.add(n.Ino)
		return nil
	})
	return n, err
}

// MakeUnnamed makes a file with no links, as O_TMPFILE does, and takes a reference to it.
func (f *FS) MakeUnnamed(parent Ino, spec Spec) (n Inode, err error) {
	err = f.withNumbers(f.grow, func(tx *metadata.Tx) error {
		dir, err := directory(tx, parent, "unnamed")
		if err == nil {
			err = checkAddition(&dir)
		}
		if err != nil {
			return err
		}
		n, err = f.newInode(tx, &dir, spec)
		if err != nil {
			return err
		}
		tx.PutInode(&n)
		f.references.add(n.Ino)
		f.references.unlinked(n.Ino)
		return nil
	})
	return n, err
}

// vacant returns a directory that does not have a name yet.
func vacant(tx *metadata.Tx, ino Ino, name string) (Inode, error) {
	dir, err := directory(tx, ino, name)
	if err != nil {
		return dir, err
	}
	if _, exists := tx.Entry(ino, name); exists {
		return dir, syscall.EEXIST
	}
	return dir, checkAddition(&dir)
}

const runsAsGroup = syscall.S_ISGID | syscall.S_IXGRP

func (f *FS) newInode(tx *metadata.Tx, dir *Inode, spec Spec) (Inode, error) {
	if len(spec.Target) > MaxTarget {
		return Inode{}, syscall.ENAMETOOLONG
	}
	if err := f.checkNextNumber(tx, dir); err != nil {
		return Inode{}, err
	}
	now := f.now()
	n := Inode{
		Ino: tx.NewIno(), Mode: spec.Mode, UID: spec.UID, GID: spec.GID, Device: spec.Device,
		Target: spec.Target, Size: int64(len(spec.Target)),
		Accessed: now, Modified: now, Changed: now, Born: now,
	}
	if isDir(n.Mode) {
		n.Links = 1 // its "."
	}
	if dir.Mode&syscall.S_ISGID != 0 {
		n.GID = dir.GID
		if isDir(n.Mode) {
			n.Mode |= syscall.S_ISGID
		} else if n.Mode&runsAsGroup == runsAsGroup && spec.Caller != nil && !spec.Caller.InGroup(n.GID) {
			n.Mode &^= syscall.S_ISGID // Linux does this itself only since 6.0
		}
	}
	if n.Mode&syscall.S_IFMT != syscall.S_IFLNK && !inheritACL(tx, dir, &n) {
		n.Mode &^= spec.Umask & 0o777
	}
	return n, nil
}

// addEntry names n in dir. The caller must store both.
func addEntry(tx *metadata.Tx, dir, n *Inode, name string, cookie uint64, now time.Time) {
	dir.LastCookie = max(dir.LastCookie, cookie)
	tx.AddEntry(dir.Ino, metadata.Entry{Name: name, Ino: n.Ino, Type: n.Mode & syscall.S_IFMT, Cookie: cookie})
	dir.Entries++
	n.Links++
	if isDir(n.Mode) {
		n.Parent = dir.Ino
		dir.Links++
	}
	modified(dir, now)
	n.Changed = now
}

// removeEntry undoes addEntry.
func removeEntry(tx *metadata.Tx, dir, n *Inode, e metadata.Entry, now time.Time) {
	tx.RemoveEntry(dir.Ino, e)
	dir.Entries--
	n.Links--
	if isDir(n.Mode) {
		dir.Links--
	}
	modified(dir, now)
	n.Changed = now
}

// Link gives a file another name, and takes a reference to it.
func (f *FS) Link(ino, parent Ino, name string) (n Inode, err error) {
	err = f.withNumbers(f.grow, func(tx *metadata.Tx) error {
		dir, err := vacant(tx, parent, name)
		if err != nil {
			return err
		}
		n, err = changeable(tx, ino)
		switch {
		case err != nil:
			return err
		case isDir(n.Mode), n.Flags != 0:
			return syscall.EPERM
		case n.Links >= MaxLinks:
			return syscall.EMLINK
		}
		cookie, err := f.newCookie(tx, &dir)
		if err != nil {
			return err
		}
		addEntry(tx, &dir, &n, name, cookie, f.now())
		tx.PutInode(&n)
		tx.PutInode(&dir)
		f.references.add(ino)
		return nil
	})
	return n, err
}

// Unlink removes the name of a file that is not a directory.
func (f *FS) Unlink(parent Ino, name string) error { return f.remove(parent, name, false) }

// Rmdir removes an empty directory.
func (f *FS) Rmdir(parent Ino, name string) error { return f.remove(parent, name, true) }

func (f *FS) remove(parent Ino, name string, wantDir bool) error {
	return f.array.Update(func(tx *metadata.Tx) error {
		dir, err := directory(tx, parent, name)
		if err != nil {
			return err
		}
		e, ok := tx.Entry(parent, name)
		if !ok {
			return noEntry(tx, parent, name)
		}
		if err := f.unlink(tx, &dir, e, wantDir, f.now()); err != nil {
			return err
		}
		tx.PutInode(&dir)
		return nil
	})
}

// unlink removes an entry for good. The caller must store dir.
func (f *FS) unlink(tx *metadata.Tx, dir *Inode, e metadata.Entry, wantDir bool, now time.Time) error {
	n, err := removable(tx, dir, e)
	switch {
	case err != nil:
		return err
	case wantDir && !isDir(n.Mode):
		return syscall.ENOTDIR
	case !wantDir && isDir(n.Mode):
		return syscall.EISDIR
	case n.Entries > 0:
		return syscall.ENOTEMPTY
	}
	removeEntry(tx, dir, &n, e, now)
	if wantDir {
		n.Links = 0
	}
	tx.PutInode(&n)
	if n.Links == 0 && !f.references.unlinked(n.Ino) {
		f.sweeper.add(n.Ino)
	}
	return nil
}

// ReadDir lists a directory, starting after a cookie, until add returns false.
// If withInodes, add gets the inode of each entry but "." and "..", and a
// reference is taken to each that it accepts.
func (f *FS) ReadDir(ino Ino, after uint64, withInodes bool, add func(metadata.Entry, *Inode) bool) error {
	return f.array.View(func(tx *metadata.Tx) error {
		dir, err := inode(tx, ino)
		switch {
		case err != nil:
			return err
		case !isDir(dir.Mode):
			return syscall.ENOTDIR
		}
		for _, e := range [...]metadata.Entry{
			{Name: ".", Ino: ino, Type: syscall.S_IFDIR, Cookie: selfCookie},
			{Name: "..", Ino: dir.Parent, Type: syscall.S_IFDIR, Cookie: parentCookie},
		} {
			if e.Cookie > after && !add(e, nil) {
				return nil
			}
		}
		if dir.Entries == 0 || after >= dir.LastCookie {
			return nil
		}
		return f.listEntries(tx, ino, after, withInodes, add)
	})
}

func (f *FS) listEntries(tx *metadata.Tx, dir Ino, after uint64, withInodes bool, add func(metadata.Entry, *Inode) bool) error {
	for e := range tx.Entries(dir, after) {
		if !withInodes {
			if !add(e, nil) {
				break
			}
			continue
		}
		n, err := inode(tx, e.Ino)
		if err != nil || !add(e, new(f.shown(n))) {
			return err
		}
		f.references.add(n.Ino)
	}
	return nil
}
