package adapter

import (
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

func (a *adapter) Open(_ cancel, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	status := a.open(in, out, fuse.CAP_NO_OPEN_SUPPORT)
	if status.Ok() {
		out.Fh = a.pages.Open(in.NodeId, in.Flags)
	}
	return status
}

func (a *adapter) Release(_ cancel, in *fuse.ReleaseIn) { a.pages.Release(in.NodeId, in.Fh) }

func (a *adapter) OpenDir(_ cancel, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	out.Fh, out.OpenFlags = a.pages.OpenDir(), fuse.FOPEN_CACHE_DIR
	return a.open(in, out, fuse.CAP_NO_OPENDIR_SUPPORT)
}

func (a *adapter) ReleaseDir(in *fuse.ReleaseIn) { a.pages.ReleaseDir(in.Fh) }

// open tells the core nothing, since the kernel's references keep an unlinked file
// alive. It matters to the pages of an old kernel, to files with flags, and to access
// times: reads from the kernel's cache would go unseen, so that is dropped when one
// is due. Otherwise a kernel with the capability takes ENOSYS as leave to stop asking
// until the next mount, and to keep its cache.
func (a *adapter) open(in *fuse.OpenIn, out *fuse.OpenOut, capability uint64) fuse.Status {
	refusable := capability == fuse.CAP_NO_OPEN_SUPPORT && a.fs.MayHaveFlags() // no directory is opened for writing
	if !refusable && !a.fs.KeepsAccessTimes() && !a.pages.NeedsHandles() && a.kernel.Offers(capability) {
		return fuse.ENOSYS
	}
	if err := a.fs.CheckOpen(ino(&in.InHeader), in.Flags); err != nil {
		return a.status(&in.InHeader, err)
	}
	due, err := a.fs.AccessIsDue(ino(&in.InHeader))
	if !due || in.Flags&(unix.O_WRONLY|unix.O_NOATIME) != 0 {
		out.OpenFlags |= fuse.FOPEN_KEEP_CACHE
	}
	return a.status(&in.InHeader, err)
}

// Flush has nothing to do or to report: write and fsync give all errors.
func (a *adapter) Flush(cancel, *fuse.FlushIn) fuse.Status { return fuse.ENOSYS }

// accessed is status for a request that read through a file with some open flags.
// The writeback cache reads even through one that is only open for writing.
func (a *adapter) accessed(header *fuse.InHeader, flags uint32, err error) fuse.Status {
	if err == nil && flags&(unix.O_WRONLY|unix.O_NOATIME) == 0 {
		a.fs.NoteAccess(ino(header))
	}
	return a.status(header, err)
}
