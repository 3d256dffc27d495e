package fs

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"sxfs/fs/internal/channel"
)

const (
	// readAheadKiB lets the kernel keep several full-sized reads in flight.
	// Its default of 128 would cut every buffered read to that size.
	readAheadKiB = 4096

	// A mount stays busy for a moment after its last file is closed, until
	// the release has been answered.
	busyTries = 10
	busyPause = 50 * time.Millisecond
)

// A connection is the kernel's side of a mount. It lasts until the mount and
// all its copies have gone and no file on them is open, or until it is severed.
type connection struct {
	source  string           // the mount's name in the mount table
	device  int              // an open /dev/fuse
	channel *channel.Channel // nil until it is served
}

// raiseReadAhead works only for root, and only after the handshake.
func (c *connection) raiseReadAhead() error {
	mounts, err := mountsOf(c.source)
	if err != nil || len(mounts) == 0 {
		return err
	}
	setting := fmt.Sprintf("/sys/class/bdi/%d:%d/read_ahead_kb", mounts[0].Major, mounts[0].Minor)
	return os.WriteFile(setting, []byte(strconv.Itoa(readAheadKiB)), 0)
}

// mountPoints returns where the filesystem is mounted now. Mounts that another
// has covered are left out: unmounting those paths would remove the wrong one.
func (c *connection) mountPoints() ([]string, error) {
	mounts, err := mountsOf(c.source)
	if err != nil {
		return nil, err
	}
	var points []string
	for _, m := range mounts {
		top, err := mountAt(m.Mountpoint)
		if err != nil && !errors.Is(err, ErrNotMounted) {
			return nil, err
		}
		if err == nil && top.ID == m.ID {
			points = append(points, m.Mountpoint)
		}
	}
	return points, nil
}

// release unmounts the filesystem unless it is in use. A nil result means that
// the connection has ended.
func (c *connection) release() error {
	points, err := c.mountPoints()
	if err != nil {
		return err
	}
	if len(points) > 1 {
		return fmt.Errorf("%s is %w: it is also mounted on %s; remove that with umount, or unmount with --force", points[0], errBusy, points[1])
	}
	for _, point := range points {
		err := detach(point, false)
		for try := 1; try < busyTries && errors.Is(err, errBusy); try++ {
			time.Sleep(busyPause)
			err = detach(point, false)
		}
		if err != nil {
			return err
		}
	}
	if !c.endsWithin(busyTries * busyPause) {
		return fmt.Errorf("the filesystem is still mounted elsewhere, perhaps in a container, so process %d goes on serving it; to commit and stop, run: kill %[1]d", os.Getpid())
	}
	return nil
}

func (c *connection) endsWithin(limit time.Duration) bool {
	// An ended connection polls as an error, which needs no asking for.
	ended, err := poll(c.device, 0, limit)
	return ended && err == nil
}

// flush has the kernel send what it holds for files that are still open: pages
// changed through mmap or kept in the writeback cache.
func (c *connection) flush() error {
	points, err := c.mountPoints()
	if err != nil || len(points) == 0 {
		return err
	}
	// Not os.Open: its poller must never wait on this process's own mount.
	root, err := unix.Open(points[0], unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err == nil {
		err = errors.Join(unix.Syncfs(root), unix.Close(root))
	}
	if err != nil {
		return fmt.Errorf("flush the kernel's cache of %s: %w", points[0], err)
	}
	return nil
}

// sever unmounts the filesystem and ends the connection, in use or not. Files
// that are open on it give errors from then on.
func (c *connection) sever() error {
	points, err := c.mountPoints()
	for _, point := range points {
		err = errors.Join(err, detach(point, true))
	}
	if !c.endsWithin(0) { // only root can have the kernel abort it
		err = errors.Join(err, c.channel.Stop())
	}
	return err
}

func (c *connection) close() error {
	err := os.NewSyscallError("close "+fuseDevice, unix.Close(c.device))
	if c.channel != nil {
		err = errors.Join(err, c.channel.Close())
	}
	return err
}

// poll waits for an event on a descriptor.
func poll(fd int, events int16, limit time.Duration) (happened bool, err error) {
	for deadline := time.Now().Add(limit); ; {
		n, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: events}}, int(max(0, time.Until(deadline).Milliseconds())))
		if !errors.Is(err, unix.EINTR) {
			return n > 0, os.NewSyscallError("poll", err)
		}
	}
}
