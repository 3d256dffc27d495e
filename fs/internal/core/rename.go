package core

import (
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"sxfs/metadata"
)

// Rename moves a name, with the flags of renameat2(2) other than RENAME_WHITEOUT.
func (f *FS) Rename(oldParent Ino, oldName string, newParent Ino, newName string, flags uint32) error {
	if flags != 0 && flags != unix.RENAME_NOREPLACE && flags != unix.RENAME_EXCHANGE {
		return syscall.EINVAL
	}
	return f.withNumbers(f.array.Update, f.rename(oldParent, oldName, newParent, newName, flags, nil))
}

// RenameWithWhiteout also gives the old name to a whiteout, which belongs to uid and
// gid. That is the character device 0:0, by which an overlay hides a lower layer's file.
func (f *FS) RenameWithWhiteout(oldParent Ino, oldName string, newParent Ino, newName string, flags, uid, gid uint32) error {
	if flags != 0 && flags != unix.RENAME_NOREPLACE {
		return syscall.EINVAL
	}
	whiteout := &Spec{Mode: syscall.S_IFCHR, UID: uid, GID: gid}
	return f.withNumbers(f.grow, f.rename(oldParent, oldName, newParent, newName, flags, whiteout))
}

func (f *FS) rename(oldParent Ino, oldName string, newParent Ino, newName string, flags uint32, whiteout *Spec) func(*metadata.Tx) error {
	return func(tx *metadata.Tx) error {
		oldDir, err := directory(tx, oldParent, oldName)
		if err != nil {
			return err
		}
		newDir, err := directory(tx, newParent, newName)
		if err != nil {
			return err
		}
		r := renaming{tx: tx, from: &oldDir, to: &newDir, now: f.now()}
		if oldParent == newParent {
			r.to = r.from
		}
		source, found := tx.Entry(oldParent, oldName)
		target, occupied := tx.Entry(newParent, newName)
		switch {
		case !found:
			return noEntry(tx, oldParent, oldName)
		case !occupied && flags == unix.RENAME_EXCHANGE:
			return noEntry(tx, newParent, newName)
		case occupied && flags == unix.RENAME_NOREPLACE:
			return syscall.EEXIST
		case occupied && source.Ino == target.Ino:
			return nil
		case within(tx, newParent, source):
			return syscall.EINVAL
		case flags == unix.RENAME_EXCHANGE:
			err = r.exchange(source, target)
		case occupied:
			err = f.unlink(tx, r.to, target, isDir(source.Type), r.now)
			if err == nil {
				err = r.move(source, target)
			}
		case r.from == r.to && whiteout == nil:
			target.Cookie = source.Cookie
			err = r.move(source, target)
		default:
			target.Cookie, err = f.newCookie(tx, r.to)
			if err == nil {
				err = r.move(source, target)
			}
		}
		if err == nil && whiteout != nil {
			err = f.leaveWhiteout(r, source, *whiteout)
		}
		tx.PutInode(r.from)
		tx.PutInode(r.to)
		return err
	}
}

func (f *FS) leaveWhiteout(r renaming, vacated metadata.Entry, spec Spec) error {
	n, err := f.newInode(r.tx, r.from, spec)
	if err != nil {
		return err
	}
	addEntry(r.tx, r.from, &n, vacated.Name, vacated.Cookie, r.now)
	r.tx.PutInode(&n)
	return nil
}

// A renaming reuses cookies where it can: a listing under way then neither
// misses a name that was replaced nor meets a renamed file again and again.
type renaming struct {
	tx       *metadata.Tx
	from, to *Inode
	now      time.Time
}

func (r renaming) move(source, target metadata.Entry) error {
	n, err := removable(r.tx, r.from, source)
	if err == nil {
		err = checkAddition(r.to)
	}
	if err != nil {
		return err
	}
	removeEntry(r.tx, r.from, &n, source, r.now)
	addEntry(r.tx, r.to, &n, target.Name, target.Cookie, r.now)
	r.tx.PutInode(&n)
	return nil
}

func (r renaming) exchange(source, target metadata.Entry) error {
	if within(r.tx, r.from.Ino, target) {
		return syscall.EINVAL
	}
	other, err := removable(r.tx, r.to, target)
	if err != nil {
		return err
	}
	removeEntry(r.tx, r.to, &other, target, r.now)
	if err := r.move(source, target); err != nil {
		return err
	}
	addEntry(r.tx, r.from, &other, source.Name, source.Cookie, r.now)
	r.tx.PutInode(&other)
	return nil
}

// within tells whether a directory is an entry's, or lies below it.
func within(tx *metadata.Tx, dir Ino, e metadata.Entry) bool {
	for isDir(e.Type) && dir != metadata.Root {
		n, ok := tx.Inode(dir)
		if !ok || dir == e.Ino {
			return ok
		}
		dir = n.Parent
	}
	return false
}
