package adapter

import (
	"errors"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"sxfs/fs/internal/pagecache"
)

// Lseek may be asked while the kernel holds dirty pages, from mmap or its
// writeback cache. A program that skips holes would lose them, so they are
// written back before a hole is believed.
func (a *adapter) Lseek(_ cancel, in *fuse.LseekIn, out *fuse.LseekOut) fuse.Status {
	if in.Whence != unix.SEEK_DATA && in.Whence != unix.SEEK_HOLE {
		return fuse.EINVAL
	}
	found, err := a.seek(&in.InHeader, int64(in.Offset), in.Whence == unix.SEEK_HOLE)
	out.Offset = uint64(found)
	return a.status(&in.InHeader, err)
}

func (a *adapter) seek(in *fuse.InHeader, offset int64, hole bool) (int64, error) {
	n, err := a.fs.Stat(ino(in))
	if err != nil {
		return 0, err
	}
	found, err := a.fs.Seek(n.Ino, offset, hole)
	if err != nil && err != syscall.ENXIO || offset < 0 {
		return 0, err
	}
	if n.Ino.InSnapshot() {
		return found, err
	}
	// What a file without holes would answer is right whatever the kernel holds,
	// if it does not depend on a size that only the kernel knows.
	solid := offset
	if hole {
		solid = n.Size
	}
	sizeIsKnown := !a.pages.HidesSizes()
	switch {
	case err == nil && found == solid && (!hole || sizeIsKnown):
		return found, nil
	case offset >= n.Size && sizeIsKnown:
		return 0, syscall.ENXIO
	}

	err = a.pages.WriteBack(in.NodeId, offset, in.Pid)
	switch {
	case err == nil:
		return a.fs.Seek(n.Ino, offset, hole)
	case !errors.Is(err, pagecache.ErrUnreachable):
		return 0, err
	case sizeIsKnown:
		a.log.Debug("reporting no holes in a file", "inode", in.NodeId, "error", err)
		return solid, nil
	}
	a.log.Warn("reporting no holes in any file until the next mount", "inode", in.NodeId, "error", err)
	return 0, syscall.ENOSYS // which has the kernel answer so by itself
}
