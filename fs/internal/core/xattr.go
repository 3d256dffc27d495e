package core

import (
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"sxfs/metadata"
)

func checkXattrName(name string) error {
	if name == "" || len(name) > MaxName {
		return syscall.ERANGE
	}
	if name == accessACL || name == defaultACL {
		return nil
	}
	for _, namespace := range [...]string{"user.", "trusted.", "security."} {
		if name == namespace {
			return syscall.EINVAL
		}
		if strings.HasPrefix(name, namespace) {
			return nil
		}
	}
	return syscall.EOPNOTSUPP
}

// GetXattr returns an extended attribute. The value must not be changed.
func (f *FS) GetXattr(ino Ino, name string) (value []byte, err error) {
	if err := checkXattrName(name); err != nil {
		return nil, err
	}
	err = f.array.View(func(tx *metadata.Tx) error {
		n, err := inode(tx, ino)
		var ok bool
		value, ok = tx.Xattr(&n, name)
		if err == nil && (!ok || name == capabilities && f.disarms(ino)) {
			return syscall.ENODATA
		}
		return err
	})
	return value, err
}

// ListXattrs returns the names of a file's extended attributes.
func (f *FS) ListXattrs(ino Ino) (names []string, err error) {
	err = f.array.View(func(tx *metadata.Tx) error {
		n, err := inode(tx, ino)
		if n.Xattrs > 0 {
			names = slices.DeleteFunc(tx.XattrNames(ino), func(name string) bool { return name == capabilities && f.disarms(ino) })
		}
		return err
	})
	return names, err
}

// SetXattr sets an extended attribute, with the flags of setxattr(2).
func (f *FS) SetXattr(ino Ino, name string, value []byte, flags uint32, caller Caller) error {
	if len(value) > MaxXattr {
		return syscall.E2BIG
	}
	return f.grow(f.changeXattr(ino, name, func(tx *metadata.Tx, n *Inode, exists bool) error {
		switch {
		case n.Flags != 0:
			return syscall.EPERM
		case exists && flags&unix.XATTR_CREATE != 0:
			return syscall.EEXIST
		case !exists && flags&unix.XATTR_REPLACE != 0:
			return syscall.ENODATA
		case !exists && n.Xattrs+len(name)+1 > MaxXattr: // they could not all be listed
			return syscall.ENOSPC
		case name == accessACL || name == defaultACL:
			return setACL(tx, n, name, value, caller)
		}
		tx.PutXattr(n, name, append([]byte{}, value...))
		return nil
	}))
}

// RemoveXattr removes an extended attribute.
func (f *FS) RemoveXattr(ino Ino, name string) error {
	return f.array.Update(f.changeXattr(ino, name, func(tx *metadata.Tx, n *Inode, exists bool) error {
		forAppending := n.Flags == metadata.AppendOnly && name == capabilities // the kernel removes those first
		if n.Flags != 0 && !forAppending {
			return syscall.EPERM
		}
		if !exists && name != accessACL && name != defaultACL {
			return syscall.ENODATA
		}
		tx.PutXattr(n, name, nil)
		return nil
	}))
}

func (f *FS) changeXattr(ino Ino, name string, change func(tx *metadata.Tx, n *Inode, exists bool) error) func(*metadata.Tx) error {
	return func(tx *metadata.Tx) error {
		if err := checkXattrName(name); err != nil {
			return err
		}
		n, err := changeable(tx, ino)
		if err != nil {
			return err
		}
		_, exists := tx.Xattr(&n, name)
		if err := change(tx, &n, exists); err != nil {
			return err
		}
		n.Changed = f.now()
		tx.PutInode(&n)
		return nil
	}
}
