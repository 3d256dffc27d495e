package core

import (
	"errors"
	"syscall"
	"time"

	"sxfs/metadata"
)

// KeepsAccessTimes tells whether NoteAccess does anything while the array is writable.
func (f *FS) KeepsAccessTimes() bool { return f.relatime || f.strictatime }

// AccessIsDue tells whether a read would change a file's access time. Under relatime
// it does if that is no later than the last change, or is a day old.
func (f *FS) AccessIsDue(ino Ino) (bool, error) {
	if !f.KeepsAccessTimes() || ino.InSnapshot() || f.array.Writable() != nil {
		return false, nil
	}
	if f.strictatime {
		return true, nil
	}
	n, err := f.Stat(ino)
	fresh := n.Accessed.After(n.Modified) && n.Accessed.After(n.Changed) && f.now().Sub(n.Accessed) < 24*time.Hour
	return err == nil && !fresh, err
}

// NoteAccess follows a Read, ReadDir or Readlink that should count as an access.
// That has succeeded, so a failure is only logged.
func (f *FS) NoteAccess(ino Ino) {
	due, err := f.AccessIsDue(ino)
	if due {
		err = f.array.Update(func(tx *metadata.Tx) error {
			if n, ok := tx.Inode(ino); ok {
				n.Accessed = f.now()
				tx.PutInode(&n)
			}
			return nil
		})
	}
	if err != nil && !errors.Is(err, syscall.EROFS) && !errors.Is(err, syscall.ENOSPC) { // those last, and would be logged for every read
		f.log.Warn("an access time could not be set", "inode", ino, "error", err)
	}
}
