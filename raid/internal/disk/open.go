package disk

import (
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"
)

// A mount that is stopping holds its disks a moment longer than its mount point.
const (
	lockPatience = 2 * time.Second
	lockInterval = 20 * time.Millisecond
)

// A store is a Disk with what Open and Claim need besides.
type store interface {
	Disk
	// isAbsent reports that there is nothing that a disk could have been kept in.
	isAbsent() bool
	// contents describes what blank would destroy or share the disk with. It is
	// empty if nothing is known to be there.
	contents() (string, error)
	// blank makes this a new disk, durably.
	blank() error
}

// Open opens and locks the directory disk, image file or block device at path.
// It creates nothing. If an image or a device has sxfs's partition, that is the
// disk, and the kernel lets only one of the two names be open. The lock is exclusive even if readOnly is set.
//
// The error matches ErrAbsent if there is no disk at path, and ErrBusy if
// another holder does not let go within two seconds.
//
// Once a Sync has failed to write, so does every later one until the disk is
// opened again. A block device has no pool: all of it counts as Available.
func Open(path string, readOnly bool) (Disk, error) {
	path, err := absolute(path)
	if err != nil {
		return nil, err
	}
	s, err := openStore(path, readOnly)
	if err != nil {
		return nil, err
	}
	if s.isAbsent() {
		return nil, errors.Join(fmt.Errorf("%s: %w", path, ErrAbsent), s.Close())
	}
	return s, nil
}

func openStore(path string, readOnly bool) (store, error) {
	deadline := time.Now().Add(lockPatience)
	h, err := openLocked(path, readOnly)
	for errors.Is(err, ErrBusy) && time.Now().Before(deadline) {
		time.Sleep(lockInterval)
		h, err = openLocked(path, readOnly)
	}
	if err != nil {
		return nil, err
	}
	if h.id.kind == unix.S_IFDIR {
		return newDirectory(h, readOnly)
	}
	return newFlat(h, readOnly)
}

func openLocked(path string, readOnly bool) (*handle, error) {
	// Look first: merely opening a FIFO or a character device can have effects.
	id, err := lookUp(path)
	if err != nil {
		return nil, err
	}
	var flags int
	switch id.kind {
	case unix.S_IFDIR:
		flags = unix.O_RDONLY | unix.O_DIRECTORY
	case unix.S_IFREG:
		flags = accessMode(readOnly)
	case unix.S_IFBLK:
		flags = accessMode(readOnly) | unix.O_EXCL
	default:
		return nil, fmt.Errorf("%s cannot be a disk; name a directory, an image file or a block device", path)
	}
	h, err := openAt(unix.AT_FDCWD, path, path, flags)
	if err != nil {
		return nil, classifyOpenError(path, err)
	}
	if h.id != id {
		err = fmt.Errorf("%s was replaced while it was being opened", path)
	} else if id.kind != unix.S_IFBLK { // O_EXCL has locked a device, and udev would wait for a flock
		err = h.do("lock", func(fd int) error { return unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB) })
	}
	if err != nil {
		return nil, errors.Join(classifyOpenError(path, err), h.close())
	}
	return h, nil
}

func classifyOpenError(path string, err error) error {
	var errno unix.Errno
	if errors.As(err, &errno) {
		switch errno {
		case unix.EBUSY, unix.EWOULDBLOCK:
			return fmt.Errorf("%s is %w", path, ErrBusy)
		case unix.ENOENT, unix.ENXIO, unix.ENODEV, unix.ENOMEDIUM:
			return fmt.Errorf("%s: %w", path, ErrAbsent)
		}
	}
	return err
}

func accessMode(readOnly bool) int {
	if readOnly {
		return unix.O_RDONLY
	}
	return unix.O_RDWR
}

// checkChange adds to the check of a range the check that it may be changed.
func checkChange(readOnly bool, rangeErr error) error {
	if readOnly {
		return unix.EROFS
	}
	return rangeErr
}
