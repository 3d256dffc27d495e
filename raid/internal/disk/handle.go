package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// An identity is the same for all names of one directory, file or block device.
type identity struct {
	kind   uint32 // the S_IFMT bits
	device uint64 // the block device itself, or else the one that holds the inode
	inode  uint64 // zero for a block device
}

func identify(stat *unix.Stat_t) identity {
	kind := stat.Mode & unix.S_IFMT
	if kind == unix.S_IFBLK {
		return identity{kind: kind, device: stat.Rdev}
	}
	return identity{kind: kind, device: stat.Dev, inode: stat.Ino}
}

// lookUp tells what path leads to. If that is nothing, the error matches ErrAbsent.
func lookUp(path string) (identity, error) {
	var stat unix.Stat_t
	err := retryInterrupted(func() error { return unix.Stat(path, &stat) })
	switch {
	case errors.Is(err, unix.ENOENT), errors.Is(err, unix.ENOTDIR), err == nil && stat.Nlink == 0:
		return identity{}, fmt.Errorf("%s: %w", path, ErrAbsent)
	case err != nil:
		return identity{}, pathError("stat", path, err)
	}
	return identify(&stat), nil
}

// A handle is an open descriptor that knows the path that should lead to it.
type handle struct {
	path string
	id   identity
	// descriptor keeps its number from being reused while a call is under way.
	descriptor *os.File
	raw        syscall.RawConn
}

// openAt opens name in the directory parent. Path is its full name.
func openAt(parent int, name, path string, flags int) (*handle, error) {
	// O_NONBLOCK and O_NOCTTY matter only if a FIFO or a terminal has taken the
	// name since the caller looked.
	flags |= unix.O_CLOEXEC | unix.O_NONBLOCK | unix.O_NOCTTY
	var fd int
	err := retryInterrupted(func() (err error) {
		fd, err = unix.Openat(parent, name, flags, 0o600)
		return err
	})
	if err != nil {
		return nil, pathError("open", path, err)
	}
	var stat unix.Stat_t
	err = retryInterrupted(func() error { return unix.Fstat(fd, &stat) })
	err = errors.Join(err, unix.SetNonblock(fd, false))
	if err != nil {
		return nil, pathError("open", path, errors.Join(err, unix.Close(fd)))
	}
	h := &handle{path: path, id: identify(&stat), descriptor: os.NewFile(uintptr(fd), path)}
	h.raw, err = h.descriptor.SyscallConn()
	if err != nil {
		return nil, errors.Join(pathError("open", path, err), h.close())
	}
	return h, nil
}

// use lends out the descriptor.
func (h *handle) use(borrower func(fd int) error) (err error) {
	if h.raw.Control(func(fd uintptr) { err = borrower(int(fd)) }) != nil {
		return pathError("use", h.path, fs.ErrClosed)
	}
	return err
}

// do makes a system call on the descriptor, again if a signal interrupts it.
func (h *handle) do(op string, call func(fd int) error) error {
	return h.use(func(fd int) error {
		return pathError(op, h.path, retryInterrupted(func() error { return call(fd) }))
	})
}

// checkPath makes sure that the path still leads here. That shows the inode to
// be linked too, since its number cannot be reused while it is open.
func (h *handle) checkPath() error {
	id, err := lookUp(h.path)
	if err == nil && id != h.id {
		return fmt.Errorf("%s was replaced: %w", h.path, ErrAbsent)
	}
	return err
}

// syncEntries makes the names in a directory durable.
func (h *handle) syncEntries() error {
	err := h.do("sync", unix.Fsync)
	if errors.Is(err, unix.EINVAL) { // the filesystem has no such operation
		return nil
	}
	return err
}

// close may be called more than once.
func (h *handle) close() error {
	if err := h.descriptor.Close(); !errors.Is(err, fs.ErrClosed) {
		return err
	}
	return nil
}

func retryInterrupted(call func() error) error {
	for {
		if err := call(); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

// pathError names the path in err, if there is one, and makes a used-up quota
// match ENOSPC.
func pathError(op, path string, err error) error {
	if err == nil {
		return nil
	}
	if errors.Is(err, unix.EDQUOT) {
		err = fmt.Errorf("%w: %w", unix.ENOSPC, err)
	}
	return &fs.PathError{Op: op, Path: path, Err: err}
}
