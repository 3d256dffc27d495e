package pagecache

import (
	"errors"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// Nothing in this file sends the server a request.

// pinInterval is how often a pin is looked at. A private one is slow to let go of,
// so it outlasts its last writer by up to that long.
const pinInterval = 250 * time.Millisecond

var errNotMounted = errors.New("the filesystem is not in the mount table")

// A pin keeps the filesystem alive, and with it the kernel's queue of writes.
type pin struct {
	root *os.File
	// A private pin is a copy of the mount that is in no mount table, and so is in
	// no unmount's way. Only root can make one. Any other keeps the mount busy.
	private bool
}

// takePin needs c.mu.
func (c *Cache) takePin() {
	root, err := c.findRoot()
	if err != nil {
		c.config.Log.Debug("an unmount will not wait for pages changed through mmap", "error", err)
		return
	}
	p := &pin{root: root}
	clone, err := unix.OpenTree(int(root.Fd()), "", unix.AT_EMPTY_PATH|unix.OPEN_TREE_CLONE|unix.OPEN_TREE_CLOEXEC)
	if err == nil {
		root.Close()
		p = &pin{root: os.NewFile(uintptr(clone), root.Name()), private: true}
	}
	c.pin = p
	go c.watch(p)
}

// watch looks after a pin for as long as it is held.
func (c *Cache) watch(p *pin) {
	for {
		time.Sleep(pinInterval)
		c.Unpin()
		c.mu.Lock()
		if c.pin != p {
			c.mu.Unlock()
			return
		}
		root, err := c.findRoot()
		c.mu.Unlock()
		if err == nil {
			root.Close()
		} else if errors.Is(err, errNotMounted) {
			c.config.Unmounted()
		}
	}
}

// Unpin lets the filesystem end at once, unless a file is open for writing.
func (c *Cache) Unpin() {
	c.mu.Lock()
	p := c.pin
	if p == nil || len(c.writers) > 0 {
		c.mu.Unlock()
		return
	}
	c.pin = nil
	c.mu.Unlock()
	p.root.Close()
}

// root returns a directory of the filesystem, opened with O_PATH.
func (c *Cache) root() (*os.File, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.pin == nil {
		return c.findRoot()
	}
	fd, err := unix.FcntlInt(c.pin.root.Fd(), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("fcntl", err)
	}
	return os.NewFile(uintptr(fd), c.pin.root.Name()), nil
}

// findRoot opens a mount point with O_PATH. It needs c.mu.
func (c *Cache) findRoot() (*os.File, error) {
	if root := c.openPoint(c.point); root != nil {
		return root, nil
	}
	points, err := c.config.Points()
	if err != nil {
		return nil, err
	}
	for _, point := range points {
		if root := c.openPoint(point); root != nil {
			c.point = point
			return root, nil
		}
	}
	return nil, errNotMounted
}

// openPoint returns nil unless the filesystem is at point.
func (c *Cache) openPoint(point string) *os.File {
	fd, err := unix.Open(point, unix.O_PATH|unix.O_DIRECTORY|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil
	}
	root := os.NewFile(uintptr(fd), point)
	if _, ours := statOn(c.config.Device, fd, ""); !ours {
		root.Close()
		return nil
	}
	return root
}

// statOn tells whether a path, or with none a descriptor, leads to a device. It
// asks no filesystem for more than the kernel has cached.
func statOn(device uint64, dir int, path string) (stat unix.Statx_t, ok bool) {
	err := unix.Statx(dir, path, unix.AT_EMPTY_PATH|unix.AT_STATX_DONT_SYNC|unix.AT_NO_AUTOMOUNT, unix.STATX_TYPE|unix.STATX_INO, &stat)
	return stat, err == nil && unix.Mkdev(stat.Dev_major, stat.Dev_minor) == device
}
