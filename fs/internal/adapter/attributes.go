package adapter

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"sxfs/fs/internal/core"
)

// preferredIO is the size in which programs that ask will read and write.
const preferredIO = 128 << 10

func attrOf(n *core.Inode) fuse.Attr {
	attr := fuse.Attr{
		Ino: uint64(n.Ino), Mode: n.Mode, Nlink: n.Links, Owner: fuse.Owner{Uid: n.UID, Gid: n.GID}, Rdev: n.Device,
		Size: uint64(n.Size), Blocks: uint64(n.Stored-n.Saved+511) / 512, Blksize: preferredIO,
	}
	if attr.IsDir() {
		attr.Size = blockSize
	}
	attr.SetTimes(&n.Accessed, &n.Modified, &n.Changed)
	return attr
}

func (a *adapter) GetAttr(_ cancel, in *fuse.GetAttrIn, out *fuse.AttrOut) fuse.Status {
	n, err := a.fs.Stat(ino(&in.InHeader))
	*out = fuse.AttrOut{AttrValid: attrSeconds(n.Ino), Attr: attrOf(&n)}
	return a.status(&in.InHeader, err)
}

func (a *adapter) Statx(_ cancel, in *fuse.StatxIn, out *fuse.StatxOut) fuse.Status {
	n, err := a.fs.Stat(ino(&in.InHeader))
	attr := attrOf(&n)
	stamp := func(t time.Time) fuse.SxTime { return fuse.SxTime{Sec: uint64(t.Unix()), Nsec: uint32(t.Nanosecond())} }
	*out = fuse.StatxOut{AttrValid: attrSeconds(n.Ino), Statx: fuse.Statx{
		Mask: unix.STATX_BASIC_STATS | unix.STATX_BTIME,
		Ino:  attr.Ino, Mode: uint16(n.Mode), Nlink: n.Links, Uid: n.UID, Gid: n.GID,
		Size: attr.Size, Blocks: attr.Blocks, Blksize: attr.Blksize,
		RdevMajor: unix.Major(uint64(n.Device)), RdevMinor: unix.Minor(uint64(n.Device)),
		Atime: stamp(n.Accessed), Mtime: stamp(n.Modified), Ctime: stamp(n.Changed), Btime: stamp(n.Born),
	}}
	return a.status(&in.InHeader, err)
}

func optional[T any](value T, given bool) *T {
	if !given {
		return nil
	}
	return &value
}

func (a *adapter) SetAttr(_ cancel, in *fuse.SetAttrIn, out *fuse.AttrOut) fuse.Status {
	size, resize := in.GetSize()
	change := core.Change{
		Mode: optional(in.GetMode()), UID: optional(in.GetUID()), GID: optional(in.GetGID()),
		Size:     optional(int64(size), resize),
		Accessed: optional(in.GetATime()), Modified: optional(in.GetMTime()), Changed: optional(in.GetCTime()),
		Touch: isTouch(in) || in.Valid == cachedTimes,
	}
	// A request to set nothing is how the kernel has privileges dropped for
	// chown(-1, -1), and before it changes a set-id file's contents.
	empty := in.Valid&^(fuse.FATTR_FH|fuse.FATTR_CTIME) == 0
	if empty {
		if err := a.mayDropSetID(&in.InHeader); err != nil {
			return a.status(&in.InHeader, err)
		}
	}
	if empty || in.Valid&fuse.FATTR_KILL_SUIDGID != 0 {
		change.DropSetID = (*caller)(&in.Caller)
	}
	n, err := a.fs.SetAttr(ino(&in.InHeader), change)
	if err == syscall.EPERM && in.Valid == cachedTimes { // the file has become immutable since the write
		n, err = a.fs.Stat(ino(&in.InHeader))
	}
	*out = fuse.AttrOut{AttrValid: cacheSeconds, Attr: attrOf(&n)}
	return a.status(&in.InHeader, err)
}

// cachedTimes is what the writeback cache sets after it has taken writes. No
// program's call names a handle without a size.
const cachedTimes = fuse.FATTR_MTIME | fuse.FATTR_CTIME | fuse.FATTR_FH

// isTouch tells whether a request sets both times to now. The writeback cache
// gives its own clock's time instead, for the modification and the change.
func isTouch(in *fuse.SetAttrIn) bool {
	sameTimes := in.Valid&fuse.FATTR_CTIME != 0 && in.Mtime == in.Ctime && in.Mtimensec == in.Ctimensec
	return in.Valid&fuse.FATTR_ATIME_NOW != 0 && (in.Valid&fuse.FATTR_MTIME_NOW != 0 || sameTimes)
}

// mayDropSetID refuses a caller who neither owns a set-id file nor could write to
// it. The kernel lets anyone's chown(-1, -1) through.
func (a *adapter) mayDropSetID(in *fuse.InHeader) error {
	const setID, shared = syscall.S_ISUID | syscall.S_ISGID, syscall.S_IWGRP | syscall.S_IWOTH
	n, err := a.fs.Stat(ino(in))
	privileged := n.Mode&syscall.S_IFMT == syscall.S_IFREG && n.Mode&setID != 0
	entitled := in.Uid == 0 || in.Uid == n.UID || n.Mode&shared != 0
	if err == nil && privileged && !entitled {
		return syscall.EPERM
	}
	return err
}

type caller fuse.Caller

// InGroup has to ask /proc, since a request names only the caller's first group.
// If that fails, the answer is the one that grants less.
func (c *caller) InGroup(gid uint32) bool {
	if c.Uid == 0 || c.Gid == gid {
		return true
	}
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", c.Pid))
	for line := range strings.Lines(string(status)) {
		if groups, ok := strings.CutPrefix(line, "Groups:"); ok {
			return slices.Contains(strings.Fields(groups), strconv.FormatUint(uint64(gid), 10))
		}
	}
	return false
}

// reply answers a request for an xattr or their list. ERANGE with the size is
// also the answer to one that asks only for the size.
func (a *adapter) reply(in *fuse.InHeader, dest, value []byte, err error) (uint32, fuse.Status) {
	if err == nil && copy(dest, value) < len(value) {
		err = syscall.ERANGE
	}
	return uint32(len(value)), a.status(in, err)
}

func (a *adapter) GetXAttr(_ cancel, in *fuse.InHeader, name string, dest []byte) (uint32, fuse.Status) {
	value, err := a.fs.GetXattr(ino(in), name)
	return a.reply(in, dest, value, err)
}

func (a *adapter) ListXAttr(_ cancel, in *fuse.InHeader, dest []byte) (uint32, fuse.Status) {
	names, err := a.fs.ListXattrs(ino(in))
	var list []byte
	for _, name := range names {
		if in.Uid == 0 || !strings.HasPrefix(name, "trusted.") {
			list = append(append(list, name...), 0)
		}
	}
	return a.reply(in, dest, list, err)
}

func (a *adapter) SetXAttr(_ cancel, in *fuse.SetXAttrIn, name string, value []byte) fuse.Status {
	return a.status(&in.InHeader, a.fs.SetXattr(ino(&in.InHeader), name, value, in.Flags, (*caller)(&in.Caller)))
}

func (a *adapter) RemoveXAttr(_ cancel, in *fuse.InHeader, name string) fuse.Status {
	return a.status(in, a.fs.RemoveXattr(ino(in), name))
}
