package adapter

import (
	"math"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"sxfs/fs/internal/core"
)

const fileFlags = fuse.FOPEN_KEEP_CACHE

// needless answers a request to open. Files have no handles here, since the
// kernel's references keep an unlinked one alive; a kernel with the capability
// takes ENOSYS as leave to stop asking.
func (a *adapter) needless(capability uint64) fuse.Status {
	if a.server != nil && a.server.KernelSettings().Flags64()&capability != 0 {
		return fuse.ENOSYS
	}
	return fuse.OK
}

func (a *adapter) Open(_ cancel, _ *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	out.OpenFlags = fileFlags
	return a.needless(fuse.CAP_NO_OPEN_SUPPORT)
}

// Flush has nothing to do or to report: write and fsync give all errors.
func (a *adapter) Flush(cancel, *fuse.FlushIn) fuse.Status { return fuse.ENOSYS }

func (a *adapter) Read(_ cancel, in *fuse.ReadIn, buf []byte) (fuse.ReadResult, fuse.Status) {
	n, err := a.fs.Read(ino(&in.InHeader), buf[:in.Size], int64(in.Offset))
	if err != nil {
		return nil, a.status(&in.InHeader, err) // with a result, go-fuse would report success
	}
	return fuse.ReadResultData(buf[:n]), fuse.OK
}

func (a *adapter) Write(_ cancel, in *fuse.WriteIn, data []byte) (uint32, fuse.Status) {
	var dropSetID core.Caller
	if in.WriteFlags&fuse.WRITE_KILL_SUIDGID != 0 {
		dropSetID = (*caller)(&in.Caller)
	}
	n, err := a.fs.Write(ino(&in.InHeader), data, int64(in.Offset), dropSetID)
	return a.partly(&in.InHeader, int64(n), err)
}

// partly reports a short count rather than an error, which the next call will meet again.
func (a *adapter) partly(header *fuse.InHeader, count int64, err error) (uint32, fuse.Status) {
	if count > 0 {
		return uint32(count), fuse.OK
	}
	return 0, a.status(header, err)
}

func (a *adapter) CopyFileRange(_ cancel, in *fuse.CopyFileRangeIn) (uint32, fuse.Status) {
	if in.Flags != 0 {
		return 0, fuse.EINVAL
	}
	length := int64(min(in.Len, math.MaxInt32&^(blockSize-1)))
	n, err := a.fs.Copy(ino(&in.InHeader), int64(in.OffIn), core.Ino(in.NodeIdOut), int64(in.OffOut), length)
	return a.partly(&in.InHeader, n, err)
}

func (a *adapter) Fallocate(_ cancel, in *fuse.FallocateIn) fuse.Status {
	return a.status(&in.InHeader, a.fs.Allocate(ino(&in.InHeader), int64(in.Offset), int64(in.Length), in.Mode))
}

func (a *adapter) Lseek(_ cancel, in *fuse.LseekIn, out *fuse.LseekOut) fuse.Status {
	if in.Whence != unix.SEEK_DATA && in.Whence != unix.SEEK_HOLE {
		return fuse.EINVAL
	}
	offset, err := a.fs.Seek(ino(&in.InHeader), int64(in.Offset), in.Whence == unix.SEEK_HOLE)
	out.Offset = uint64(offset)
	return a.status(&in.InHeader, err)
}

func (a *adapter) Fsync(_ cancel, in *fuse.FsyncIn) fuse.Status {
	return a.status(&in.InHeader, a.fs.Sync())
}

func (a *adapter) FsyncDir(c cancel, in *fuse.FsyncIn) fuse.Status { return a.Fsync(c, in) }

func (a *adapter) Ioctl(cancel, *fuse.IoctlIn, []byte, *fuse.IoctlOut, []byte) fuse.Status {
	return fuse.Status(unix.ENOTTY)
}
