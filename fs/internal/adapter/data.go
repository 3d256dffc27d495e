package adapter

import (
	"math"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"sxfs/fs/internal/core"
)

func (a *adapter) Read(_ cancel, in *fuse.ReadIn, buf []byte) (fuse.ReadResult, fuse.Status) {
	n, err := a.fs.Read(ino(&in.InHeader), buf[:in.Size], int64(in.Offset))
	if err != nil {
		return nil, a.status(&in.InHeader, err) // with a result, go-fuse would report success
	}
	return fuse.ReadResultData(buf[:n]), a.accessed(&in.InHeader, in.Flags, nil)
}

func (a *adapter) Write(_ cancel, in *fuse.WriteIn, data []byte) (uint32, fuse.Status) {
	n, err := a.write(in, data)
	return a.shortCount(&in.InHeader, int64(n), err)
}

func (a *adapter) write(in *fuse.WriteIn, data []byte) (int, error) {
	file, offset := ino(&in.InHeader), int64(in.Offset)
	switch {
	case in.WriteFlags&fuse.WRITE_CACHE != 0:
		n, err := a.fs.WriteBack(file, data, offset)
		if err == syscall.EPERM { // or readers would go on seeing what the file's flags refused
			a.pages.Drop(in.NodeId)
		}
		return n, err
	case in.WriteFlags&fuse.WRITE_KILL_SUIDGID != 0:
		return a.fs.Write(file, data, offset, (*caller)(&in.Caller))
	}
	return a.fs.Write(file, data, offset, nil)
}

// shortCount reports a short count rather than an error, which the next call will meet again.
func (a *adapter) shortCount(header *fuse.InHeader, count int64, err error) (uint32, fuse.Status) {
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
	return a.shortCount(&in.InHeader, n, err)
}

func (a *adapter) Fallocate(_ cancel, in *fuse.FallocateIn) fuse.Status {
	return a.status(&in.InHeader, a.fs.Allocate(ino(&in.InHeader), int64(in.Offset), int64(in.Length), in.Mode))
}

func (a *adapter) Fsync(_ cancel, in *fuse.FsyncIn) fuse.Status {
	return a.status(&in.InHeader, a.fs.Sync())
}

func (a *adapter) FsyncDir(c cancel, in *fuse.FsyncIn) fuse.Status { return a.Fsync(c, in) }
