package adapter

import (
	"fmt"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"sxfs/fs/internal/core"
)

// Lseek may be asked while the kernel holds dirty pages, from mmap or its
// writeback cache. A program that skips holes would lose them, so each hole is
// written back before it is believed.
func (a *adapter) Lseek(_ cancel, in *fuse.LseekIn, out *fuse.LseekOut) fuse.Status {
	var seek func(core.Ino, int64) (int64, error)
	switch in.Whence {
	case unix.SEEK_DATA:
		seek = a.seekData
	case unix.SEEK_HOLE:
		seek = a.seekHole
	default:
		return fuse.EINVAL
	}
	offset, err := seek(ino(&in.InHeader), int64(in.Offset))
	out.Offset = uint64(offset)
	return a.status(&in.InHeader, err)
}

func (a *adapter) seekData(file core.Ino, offset int64) (int64, error) {
	if err := a.writeBackHole(file, offset); err != nil {
		return 0, err
	}
	return a.fs.Seek(file, offset, false)
}

func (a *adapter) seekHole(file core.Ino, offset int64) (int64, error) {
	for at := offset; ; {
		if err := a.writeBackHole(file, at); err != nil {
			return 0, err
		}
		hole, err := a.fs.Seek(file, at, true)
		if err == syscall.ENXIO && at > offset { // the end of the file counts as a hole
			return at, nil
		}
		if err != nil || hole == at {
			return hole, err
		}
		at = hole
	}
}

// writeBackHole returns once the kernel has sent what it holds for the hole at
// an offset, if there is one. The only way to ask is to have it drop the pages.
func (a *adapter) writeBackHole(file core.Ino, offset int64) error {
	const toTheEnd = 0
	data, err := a.fs.Seek(file, offset, false)
	length := data - offset
	if err == syscall.ENXIO && offset >= 0 {
		length = toTheEnd
	} else if err != nil || length == 0 {
		return err
	}
	if err := a.kernel.Invalidate(uint64(file), offset, length); err != nil {
		return fmt.Errorf("have the kernel write back a hole: %w", err)
	}
	return nil
}
