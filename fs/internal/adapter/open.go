package adapter

import (
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

// Open tells the core nothing, since the kernel's references keep an unlinked file alive.
// The kernel could be told to stop asking, but not to start again, and a file in a snapshot
// or with flags must not be opened for writing: its cached pages could then be changed.
func (a *adapter) Open(_ cancel, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	status := a.open(in, out)
	if status.Ok() {
		out.Fh = a.pages.Open(in.NodeId, in.Flags)
	}
	return status
}

func (a *adapter) Release(_ cancel, in *fuse.ReleaseIn) { a.pages.Release(in.NodeId, in.Fh) }

// OpenDir matters only to the pages of an old kernel, and to access times. Otherwise a kernel
// with the capability takes ENOSYS as leave to stop asking until the next mount, and to keep its cache.
func (a *adapter) OpenDir(_ cancel, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	if !a.fs.KeepsAccessTimes() && !a.pages.NeedsHandles() && a.kernel.Offers(fuse.CAP_NO_OPENDIR_SUPPORT) {
		return fuse.ENOSYS
	}
	out.Fh, out.OpenFlags = a.pages.OpenDir(), fuse.FOPEN_CACHE_DIR
	return a.open(in, out)
}

func (a *adapter) ReleaseDir(in *fuse.ReleaseIn) { a.pages.ReleaseDir(in.Fh) }

// open has the kernel drop its cache when an access time is due, since reads from there would go unseen.
func (a *adapter) open(in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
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
