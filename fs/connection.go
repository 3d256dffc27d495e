package fs

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"sxfs/fs/internal/channel"
	"sxfs/fs/internal/pagecache"
	"sxfs/internal/wait"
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
// all its copies have gone and no file on them is open, or until it is aborted.
type connection struct {
	source  string           // the mount's name in the mount table
	device  int              // an open /dev/fuse
	options []string         // what it was mounted with, beside the flags
	number  uint64           // the filesystem's device number
	channel *channel.Channel // nil until it is prepared
	pages   *pagecache.Cache // the same
}

// prepare makes what is needed to serve the connection.
func (c *connection) prepare(writeback bool, unmounted func(), log *slog.Logger) error {
	mounts, err := mountsOf(c.source)
	if err != nil {
		return err
	}
	if len(mounts) == 0 {
		return errors.New("the new mount is not in the mount table")
	}
	c.number = mounts[0].number()
	c.channel, err = channel.New(c.device, log)
	if err != nil {
		return err
	}
	c.pages = pagecache.New(pagecache.Config{
		Device: c.number, Points: c.mountPoints, Writeback: writeback, Requests: c.channel, Unmounted: unmounted, Log: log,
	})
	return nil
}

// raiseReadAhead works only for root, and only after the handshake.
func (c *connection) raiseReadAhead() error {
	setting := fmt.Sprintf("/sys/class/bdi/%d:%d/read_ahead_kb", unix.Major(c.number), unix.Minor(c.number))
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
		return fmt.Errorf("%s is %w: it is also mounted on %s; remove that mount with umount, or unmount with --force", points[0], errBusy, points[1])
	}
	// If this fails, the pages still keep the connection from ending.
	drainErr := wait.Call(stopPatience, "the kernel's cache", c.pages.Drain)
	var removed mountEntry
	for _, point := range points {
		removed, err = mountAt(point)
		if err == nil {
			err = detachWhenIdle(point)
		}
		if err != nil {
			return errors.Join(err, drainErr)
		}
	}
	for range busyTries {
		c.pages.Unpin()
		if c.endsWithin(busyPause) {
			return nil
		}
	}
	// Only now has it shown that something else holds the filesystem.
	const elsewhere = "is in use elsewhere, by a container or after a lazy unmount"
	const remedy = "nothing is lost; end that use, or unmount with --force"
	if len(points) > 0 && c.reattach(removed) == nil {
		return errors.Join(fmt.Errorf("%s %s, so it stays mounted and %s", points[0], elsewhere, remedy), drainErr)
	}
	if c.endsWithin(0) {
		return nil
	}
	return errors.Join(fmt.Errorf("the filesystem is no longer mounted here, but %s; process %d goes on serving it and %s", elsewhere, os.Getpid(), remedy), drainErr)
}

func detachWhenIdle(point string) error {
	err := detach(point, false)
	for try := 1; try < busyTries && errors.Is(err, errBusy); try++ {
		time.Sleep(busyPause)
		err = detach(point, false)
	}
	return err
}

func (c *connection) endsWithin(limit time.Duration) bool {
	// An ended connection polls as an error, which needs no asking for.
	ended, err := poll(c.device, 0, limit)
	return ended && err == nil
}

// flush has the kernel send what it holds for files that are still open: pages
// changed through mmap or kept in the writeback cache.
func (c *connection) flush() error {
	if err := c.pages.Flush(); err != nil {
		return fmt.Errorf("flush the kernel's cache: %w", err)
	}
	return nil
}

// abort unmounts the filesystem and ends the connection, in use or not. Files
// that are open on it give errors from then on.
func (c *connection) abort() error {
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
		c.pages.Close()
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
