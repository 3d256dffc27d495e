package core

import (
	"bytes"
	"slices"
	"syscall"

	"sxfs/metadata"
	"sxfs/raid"
)

// Linux enforces the flags of chattr(1) for other filesystems, but it does not
// know those of a FUSE file. These are its rules:
//
//   - A file with either flag keeps its names, owner, mode and xattrs.
//   - A directory with either flag keeps its entries.
//   - An immutable file or directory also takes nothing new.
//   - An append-only file keeps the bytes that it has. It may be touched.

// SetFlags replaces the flags of a file or directory.
func (f *FS) SetFlags(ino Ino, flags metadata.Flags) error {
	if flags != 0 {
		f.mayHaveFlags.Store(true)
	}
	return f.array.Update(func(tx *metadata.Tx) error {
		n, err := changeable(tx, ino)
		switch {
		case err != nil || n.Flags == flags:
			return err
		case !isRegular(n.Mode) && !isDir(n.Mode):
			return syscall.ENOTTY
		}
		n.Flags, n.Changed = flags, f.now()
		tx.PutInode(&n)
		return nil
	})
}

// MayHaveFlags is false if no file has had flags since the filesystem was opened.
func (f *FS) MayHaveFlags() bool { return f.mayHaveFlags.Load() }

// CheckOpen tells whether a file may be opened, with the flags of open(2).
func (f *FS) CheckOpen(ino Ino, how uint32) error {
	switch {
	case how&syscall.O_ACCMODE == syscall.O_RDONLY:
		return nil
	case ino.InSnapshot():
		return syscall.EROFS
	case !f.MayHaveFlags():
		return nil
	}
	n, err := f.Stat(ino)
	if n.Flags&metadata.Immutable != 0 || n.Flags&metadata.AppendOnly != 0 && how&syscall.O_APPEND == 0 {
		return syscall.EPERM
	}
	return err
}

// removable returns an entry's inode, if the entry may leave its directory.
func removable(tx *metadata.Tx, dir *Inode, e metadata.Entry) (Inode, error) {
	n, err := inode(tx, e.Ino)
	if dir.Flags|n.Flags != 0 {
		return n, syscall.EPERM
	}
	return n, err
}

// checkAddition tells whether a file or directory may take more.
func checkAddition(n *Inode) error {
	if n.Flags&metadata.Immutable != 0 {
		return syscall.EPERM
	}
	return nil
}

// An effect is what a change does to the bytes of its range.
type effect int

const (
	writing effect = iota
	punching
	preserving
)

// appends tells whether an append-only file allows the change at an offset.
func (e effect) appends(n *Inode, offset int64) bool {
	return e == preserving || e == writing && offset >= n.Size
}

func (c Change) checkFlags(n *Inode) error {
	choosesTimes := (c.Accessed != nil || c.Modified != nil) && !c.Touch
	if n.Flags != 0 && (choosesTimes || c.Size != nil || c.Mode != nil || c.UID != nil || c.GID != nil) {
		return syscall.EPERM
	}
	return checkAddition(n)
}

// keepsStoredBytes tells whether writing p would change no byte that is stored
// already. A cache appends in whole pages, and in any order.
func (f *FS) keepsStoredBytes(ino Ino, p []byte, offset int64) (bool, error) {
	stored := slices.Clone(p)
	err := f.array.Read(func(tx *metadata.Tx) (pieces []raid.Piece, _ error) {
		n, err := inode(tx, ino)
		end := min(n.Size, offset+int64(len(p)))
		if err != nil || offset >= end {
			return nil, err
		}
		for e := range tx.Extents(ino, offset, end) {
			e = e.Clip(offset, end)
			pieces = append(pieces, raid.Piece{Span: e.Span, Into: stored[e.Start-offset : e.End()-offset]})
		}
		return pieces, nil
	})
	return bytes.Equal(stored, p), err
}
