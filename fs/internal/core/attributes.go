package core

import (
	"context"
	"syscall"
	"time"

	"sxfs/metadata"
)

// Stat returns an inode.
func (f *FS) Stat(ino Ino) (n Inode, err error) {
	err = f.array.View(func(tx *metadata.Tx) error {
		n, err = inode(tx, ino)
		return err
	})
	return f.shown(n), err
}

// Readlink returns the target of a symbolic link.
func (f *FS) Readlink(ino Ino) (string, error) {
	n, err := f.Stat(ino)
	if err == nil && n.Mode&syscall.S_IFMT != syscall.S_IFLNK {
		return "", syscall.EINVAL
	}
	return n.Target, err
}

// A Caller is the process that an operation is for.
type Caller interface {
	// InGroup tells whether it belongs to a group, or is privileged as if it did.
	InGroup(gid uint32) bool
}

// A Change is a set of new attributes. Those that are nil stay as they are.
type Change struct {
	Mode, UID, GID              *uint32
	Size                        *int64
	Accessed, Modified, Changed *time.Time
	// Touch says that the times are the clock's, and not of the caller's choosing.
	Touch bool
	// DropSetID, if set, is a caller that may not keep the file's set-id bits.
	DropSetID Caller
}

// SetAttr changes attributes, all or none.
func (f *FS) SetAttr(ino Ino, c Change) (n Inode, err error) {
	err = f.whenTrimmed(ino, func() error {
		return f.array.Update(func(tx *metadata.Tx) error {
			n, err = changeable(tx, ino)
			if err != nil {
				return err
			}
			if err := c.apply(tx, &n, f.now()); err != nil {
				return err
			}
			tx.PutInode(&n)
			return nil
		})
	})
	if err != nil || c.Size == nil || !n.Trimming {
		return n, err
	}
	if err := f.finish(context.Background(), ino); err != nil {
		return n, err
	}
	return f.Stat(ino)
}

func (c Change) apply(tx *metadata.Tx, n *Inode, now time.Time) error {
	if err := c.checkFlags(n); err != nil {
		return err
	}
	n.Changed = now
	if c.Size != nil {
		if err := checkWritable(n, *c.Size, 0); err != nil {
			return err
		}
		if *c.Size < n.Size {
			trim(tx, n, *c.Size)
		}
		n.Size = *c.Size
		modified(n, now)
	}
	dropsPrivileges := c.Size != nil || c.UID != nil || c.GID != nil || c.DropSetID != nil
	if dropsPrivileges && !isDir(n.Mode) {
		dropPrivileges(tx, n, c.DropSetID)
	}
	if c.Mode != nil {
		n.Mode = n.Mode&syscall.S_IFMT | *c.Mode&^syscall.S_IFMT
		fitACLToMode(tx, n)
	}
	set(&n.UID, c.UID)
	set(&n.GID, c.GID)
	set(&n.Accessed, c.Accessed)
	set(&n.Modified, c.Modified)
	set(&n.Changed, c.Changed)
	return nil
}

func set[T any](field, value *T) {
	if value != nil {
		*field = *value
	}
}

const capabilities = "security.capability"

// dropPrivileges takes from a file that is being changed its capabilities and,
// unless caller is nil, its set-id bits. A set-gid bit that does nothing, since
// the group cannot execute the file, stays for a caller in that group.
func dropPrivileges(tx *metadata.Tx, n *Inode, caller Caller) {
	if _, ok := tx.Xattr(n, capabilities); ok {
		tx.PutXattr(n, capabilities, nil)
	}
	if caller == nil {
		return
	}
	n.Mode &^= syscall.S_ISUID
	if n.Mode&syscall.S_ISGID != 0 && (n.Mode&syscall.S_IXGRP != 0 || !caller.InGroup(n.GID)) {
		n.Mode &^= syscall.S_ISGID
	}
}
