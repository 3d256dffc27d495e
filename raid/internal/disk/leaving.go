package disk

import (
	"errors"
	"io"
	"math"

	"golang.org/x/sys/unix"
)

// A process that is about to let go of a disk says so with a lock on one byte past
// its end, so that the next one waits for it however long it takes to commit.
var leavingMark = unix.Flock_t{Start: math.MaxInt64 - 1, Len: 1}

// MarkLeaving marks a disk that this process has open, until the result is closed.
func MarkLeaving(path string) (io.Closer, error) {
	h, err := openAt(unix.AT_FDCWD, path, path, unix.O_RDONLY)
	if err != nil {
		return nil, err
	}
	mark := leavingMark
	mark.Type = unix.F_RDLCK
	if err := h.do("lock", func(fd int) error { return unix.FcntlFlock(uintptr(fd), unix.F_OFD_SETLK, &mark) }); err != nil {
		return nil, errors.Join(err, h.close())
	}
	return h.descriptor, nil
}

// IsLeaving tells whether a disk has that mark.
func IsLeaving(path string) bool {
	id, err := lookUp(path)
	if err != nil || id.kind != unix.S_IFDIR && id.kind != unix.S_IFREG && id.kind != unix.S_IFBLK {
		return false
	}
	h, err := openAt(unix.AT_FDCWD, path, path, unix.O_RDONLY)
	if err != nil {
		return false
	}
	found := leavingMark
	found.Type = unix.F_WRLCK
	err = h.do("lock", func(fd int) error { return unix.FcntlFlock(uintptr(fd), unix.F_OFD_GETLK, &found) })
	return errors.Join(err, h.close()) == nil && found.Type == unix.F_RDLCK && found.Start == leavingMark.Start
}
