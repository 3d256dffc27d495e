package fs

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"sxfs/fs/internal/core"
)

// Both ends of making the snapshots inert, before a remount has the kernel honour set-id
// bits or devices. The kernel asks again for a file's mode, but keeps a device's number
// for as long as it has the inode.

// disarm prepares the mount for new flags.
func (c *Client) disarm(flags uintptr) error {
	if inert := uintptr(unix.MS_NOSUID | unix.MS_NODEV); flags&inert == inert {
		return nil
	}
	for range busyTries {
		last, err := c.askSnapshots(commandDisarm, snapshotRequest{})
		if errors.Is(err, errOlderServer) { // which has no snapshots
			return nil
		}
		if err != nil || !last.Armed || flags&unix.MS_NODEV != 0 {
			return err
		}
		if err := c.setFlags(c.mount.flags()); err != nil { // any remount drops the inodes that are not in use
			return err
		}
		time.Sleep(busyPause)
	}
	return fmt.Errorf("%s stays as it was, because a device in a snapshot is in use and would come to work; end that use, or unmount and mount with -o dev", c.mount.Mountpoint)
}

// armedDevices are those in snapshots whose real numbers the kernel may have.
type armedDevices struct {
	noted sync.Once
	inos  []core.Ino
}

// disarm tells whether the kernel still has any armed device.
func (s *Server) disarm() (armed bool) {
	if s.options.Suid || s.options.Dev { // it was done at the start
		return false
	}
	s.armed.noted.Do(func() {
		s.core.Disarm()
		for _, ino := range s.core.HeldInSnapshots() {
			s.cache.use(func(kernel *connection) { kernel.channel.ExpireAttributes(uint64(ino)) })
			n, err := s.core.Stat(ino)
			if kind := n.Mode & unix.S_IFMT; kind == unix.S_IFCHR || kind == unix.S_IFBLK || err != nil && !errors.Is(err, unix.ESTALE) {
				s.armed.inos = append(s.armed.inos, ino)
			}
		}
		slices.Sort(s.armed.inos)
	})
	return slices.ContainsFunc(s.core.HeldInSnapshots(), func(ino core.Ino) bool {
		_, found := slices.BinarySearch(s.armed.inos, ino)
		return found
	})
}
