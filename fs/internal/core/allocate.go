package core

import (
	"syscall"

	"golang.org/x/sys/unix"

	"sxfs/metadata"
)

// Allocate does what fallocate(2) does, except that it cannot set room aside:
// every write goes to a new place. It only checks that there is room now.
func (f *FS) Allocate(ino Ino, offset, length int64, mode uint32) error {
	if offset < 0 || length <= 0 {
		return syscall.EINVAL
	}
	if ino.InSnapshot() {
		return syscall.EROFS
	}
	keepSize := mode&unix.FALLOC_FL_KEEP_SIZE != 0
	switch mode {
	case unix.FALLOC_FL_PUNCH_HOLE | unix.FALLOC_FL_KEEP_SIZE:
		offset = min(offset, MaxFileSize-1) // there is nothing past the largest file to punch
		return f.punch(ino, offset, min(length, MaxFileSize-offset), keepSize)
	case unix.FALLOC_FL_ZERO_RANGE, unix.FALLOC_FL_ZERO_RANGE | unix.FALLOC_FL_KEEP_SIZE:
		if err := f.checkRoom(ino, offset, length); err != nil {
			return err
		}
		return f.punch(ino, offset, length, keepSize)
	case 0, unix.FALLOC_FL_KEEP_SIZE:
		if err := f.checkRoom(ino, offset, length); err != nil {
			return err
		}
		return f.allocateStep(f.array.Update, ino, offset, length, preserving, func(_ *metadata.Tx, n *Inode) {
			if !keepSize {
				n.Size = max(n.Size, offset+length)
			}
		})
	}
	return syscall.EOPNOTSUPP
}

// checkRoom fails if a range could not be written now, though the file's own
// bytes were to make way for it.
func (f *FS) checkRoom(ino Ino, offset, length int64) error {
	if offset > MaxFileSize-length {
		return syscall.EFBIG
	}
	n, err := f.Stat(ino)
	if err != nil {
		return err
	}
	for swept := false; ; swept = true {
		_, free, err := f.array.Space()
		if err != nil || length-(n.Stored-n.Saved) <= free {
			return err
		}
		if swept {
			return syscall.ENOSPC
		}
		if err := f.freeDeleted(); err != nil {
			return err
		}
	}
}

// punch makes a hole of a range. On a full array that fails only if it would cut
// an extent in two, which done often enough would use up the reserve.
func (f *FS) punch(ino Ino, offset, length int64, keepSize bool) error {
	at, end, transact := offset, offset+length, f.array.Update
	err := f.array.View(func(tx *metadata.Tx) error {
		for e := range tx.Extents(ino, offset, offset+1) {
			if e.Start < offset && e.End() > end {
				transact = f.grow
			}
		}
		return nil
	})
	for err == nil && at < end {
		err = f.allocateStep(transact, ino, offset, length, punching, func(tx *metadata.Tx, n *Inode) {
			at = unmap(tx, n, at, end, extentsPerStep)
			if !keepSize {
				n.Size = max(n.Size, at)
			}
		})
	}
	return err
}

func (f *FS) allocateStep(transact func(func(*metadata.Tx) error) error, ino Ino, offset, length int64, e effect, change func(*metadata.Tx, *Inode)) error {
	return f.whenTrimmed(ino, func() error {
		return transact(func(tx *metadata.Tx) error {
			return f.changeRange(tx, ino, offset, length, e, func(n *Inode) {
				dropPrivileges(tx, n, nil)
				change(tx, n)
			})
		})
	})
}
