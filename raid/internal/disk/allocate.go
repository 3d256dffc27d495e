package disk

import (
	"errors"
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"
)

func (f *file) isDevice() bool { return f.id.kind == unix.S_IFBLK }

func (f *file) allocate(offset, length int64) error {
	if f.isDevice() || length == 0 {
		return nil
	}
	return f.change(offset+length, func() error {
		err := f.do("allocate", func(fd int) error { return unix.Fallocate(fd, 0, offset, length) })
		if errors.Is(err, errors.ErrUnsupported) {
			return f.fill(offset, length)
		}
		return err
	})
}

// fill allocates on a filesystem without fallocate, by writing zeros over the
// blocks that read as zeros and so may be holes.
func (f *file) fill(offset, length int64) error {
	buffer := Buffer(int(min(length, SlotSize)))
	for end := offset + length; offset < end; offset += SlotSize {
		if err := f.fillPiece(buffer[:min(end-offset, SlotSize)], offset); err != nil {
			return err
		}
	}
	return nil
}

func (f *file) fillPiece(p []byte, offset int64) error {
	f.filling.Lock()
	defer f.filling.Unlock()
	if err := f.readPadded(p, offset); err != nil {
		return err
	}
	for start := 0; start < len(p); {
		end := start
		for end < len(p) && isZero(p[end:end+BlockSize]) {
			end += BlockSize
		}
		if err := f.writeAll(p[start:end], offset+int64(start)); err != nil {
			return err
		}
		start = end + BlockSize
	}
	return nil
}

func isZero(p []byte) bool {
	return !slices.ContainsFunc(p, func(b byte) bool { return b != 0 })
}

func (f *file) discard(offset, length int64) error {
	if length == 0 {
		return nil
	}
	err := f.do("discard", func(fd int) error {
		if f.isDevice() {
			return discardDevice(fd, offset, length)
		}
		return unix.Fallocate(fd, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, offset, length)
	})
	if errors.Is(err, errors.ErrUnsupported) || errors.Is(err, unix.ENOTTY) {
		return nil
	}
	return err
}

func discardDevice(fd int, offset, length int64) error {
	span := [2]int64{offset, length}
	_, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.BLKDISCARD, uintptr(unsafe.Pointer(&span)))
	if errno != 0 {
		return errno
	}
	return nil
}

// held tells how many bytes of its filesystem the file takes up.
func (f *file) held() (int64, error) {
	var stat unix.Stat_t
	err := f.do("stat", func(fd int) error { return unix.Fstat(fd, &stat) })
	return stat.Blocks * 512, err
}
