package core

import (
	"encoding/binary"
	"slices"
	"syscall"

	"sxfs/metadata"
)

// The kernel enforces POSIX ACLs. The filesystem stores them as these xattrs,
// keeps them in step with the mode, and has new files inherit them.
const (
	accessACL  = "system.posix_acl_access"
	defaultACL = "system.posix_acl_default"
)

// An acl is the xattr's value: a version, and then entries of a tag (2 bytes),
// permissions (2 bytes) and an id (4 bytes).
type acl []byte

const (
	aclVersion    = 2
	aclHeaderSize = 4
	aclEntrySize  = 8

	tagOwner = 0x01
	tagGroup = 0x04
	tagMask  = 0x10
	tagOther = 0x20
)

// permissions returns the byte that holds those of the entry with a tag, or nil.
func (a acl) permissions(tag uint16) *byte {
	for at := aclHeaderSize; at+aclEntrySize <= len(a); at += aclEntrySize {
		if binary.LittleEndian.Uint16(a[at:]) == tag {
			return &a[at+2]
		}
	}
	return nil
}

// classes returns the permissions that stand for the mode's three classes, others first.
func (a acl) classes() [3]*byte {
	group := a.permissions(tagMask)
	if group == nil {
		group = a.permissions(tagGroup)
	}
	return [3]*byte{a.permissions(tagOther), group, a.permissions(tagOwner)}
}

func (a acl) valid() bool {
	classes := a.classes()
	return len(a)%aclEntrySize == aclHeaderSize && binary.LittleEndian.Uint32(a) == aclVersion &&
		!slices.Contains(classes[:], nil)
}

// plain tells whether the mode alone says as much.
func (a acl) plain() bool { return len(a) == aclHeaderSize+3*aclEntrySize }

func (a acl) mode() (mode uint32) {
	for i, class := range a.classes() {
		mode |= uint32(*class&7) << (3 * i)
	}
	return mode
}

func (a acl) withMode(mode uint32) acl {
	a = slices.Clone(a)
	for i, class := range a.classes() {
		*class = byte(mode >> (3 * i) & 7)
	}
	return a
}

func putAccessACL(tx *metadata.Tx, n *Inode, a acl) {
	n.Mode = n.Mode&^0o777 | a.mode()
	if a.plain() {
		a = nil
	}
	tx.PutXattr(n, accessACL, a)
}

func setACL(tx *metadata.Tx, n *Inode, name string, a acl, caller Caller) error {
	switch {
	case !a.valid():
		return syscall.EINVAL
	case name == accessACL:
		putAccessACL(tx, n, a)
		if n.Mode&syscall.S_ISGID != 0 && !caller.InGroup(n.GID) {
			n.Mode &^= syscall.S_ISGID
		}
	case isDir(n.Mode):
		tx.PutXattr(n, defaultACL, a)
	default:
		return syscall.EACCES
	}
	return nil
}

func fitACLToMode(tx *metadata.Tx, n *Inode) {
	if a, ok := tx.Xattr(n, accessACL); ok {
		putAccessACL(tx, n, acl(a).withMode(n.Mode))
	}
}

// inheritACL gives a new file its directory's default ACL, which takes the place
// of the umask, and tells whether there is one.
func inheritACL(tx *metadata.Tx, dir, n *Inode) bool {
	inherited, ok := tx.Xattr(dir, defaultACL)
	if !ok {
		return false
	}
	if isDir(n.Mode) {
		tx.PutXattr(n, defaultACL, inherited)
	}
	putAccessACL(tx, n, acl(inherited).withMode(acl(inherited).mode()&n.Mode))
	return true
}
