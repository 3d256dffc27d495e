package fs

import (
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"
)

// Both ends of a remount. The kernel's flags are changed by the client, since the kernel
// may first ask the server to write back its cache.

// remountWords are the options that a remount changes, each with the flag that it sets or clears.
var remountWords = map[string]struct {
	flag uintptr
	set  bool
}{
	"ro": {unix.MS_RDONLY, true}, "rw": {unix.MS_RDONLY, false},
	"nodev": {unix.MS_NODEV, true}, "dev": {unix.MS_NODEV, false}, "allow_dev": {unix.MS_NODEV, false},
	"nosuid": {unix.MS_NOSUID, true}, "suid": {unix.MS_NOSUID, false}, "allow_suid": {unix.MS_NOSUID, false},
	"noexec": {unix.MS_NOEXEC, true}, "exec": {unix.MS_NOEXEC, false},
}

// Remount applies ro, rw and the options for dev, suid and exec to the live mount, and returns
// the other options. After ro, all earlier changes are durable.
//
// An array that was opened read-only must be opened anew for rw. So it is unmounted
// for a moment, which fails if it is in use.
func (c *Client) Remount(options []string) (others []string, err error) {
	flags := c.mount.flags()
	for _, option := range options {
		switch word, known := remountWords[option]; {
		case !known:
			others = append(others, option)
		case word.set:
			flags |= word.flag
		default:
			flags &^= word.flag
		}
	}
	if flags&unix.MS_RDONLY == 0 {
		if err := c.watching(c.makeWritable); err != nil {
			return others, err
		}
	}
	if flags != c.mount.flags() {
		if err := c.disarm(flags); err != nil {
			return others, err
		}
		if err := c.setFlags(flags); err != nil {
			return others, err
		}
	}
	return others, c.tell(commandCommit)
}

func (c *Client) setFlags(flags uintptr) error {
	point := c.mount.Mountpoint
	switch err := unix.Mount("", point, "", unix.MS_REMOUNT|flags, ""); {
	case errors.Is(err, unix.EBUSY):
		return fmt.Errorf("%s stays writable, because a file on it is open for writing, or is deleted and still open; fuser -vm %[1]s names the process", point)
	case errors.Is(err, unix.EPERM):
		return fmt.Errorf("only root can remount %s; unmount it and mount it again", point)
	case err != nil:
		return fmt.Errorf("remount %s: %w", point, err)
	}
	return nil
}

func (c *Client) makeWritable(server *line, process int) error {
	last, err := server.exchange(request{Command: commandWritable}, nil)
	if err != nil || !last.Reopening {
		return err
	}
	point := c.mount.Mountpoint
	for {
		m, err := mountAt(point)
		switch {
		case err == nil && m.flags()&unix.MS_RDONLY != 0:
			return fmt.Errorf("the disks cannot be opened for writing, so %s is read-only again; the log says why", point)
		case err == nil:
			c.mount = m
			return nil
		case !errors.Is(err, ErrNotMounted):
			return err
		}
		if gone, err := poll(process, unix.POLLIN, 20*time.Millisecond); gone || err != nil {
			return errors.Join(fmt.Errorf("%s was unmounted to make it writable, and could not be mounted again; the log says why", point), err)
		}
	}
}

// OnReopen allows a read-only mount to be remounted writable. The server then unmounts, and
// calls reopen before Wait returns. The caller must mount the array again.
func (s *Server) OnReopen(reopen func()) { s.onReopen.Store(&reopen) }

// remounted notes what the mount table says now, which an unmount would erase.
func (s *Server) remounted() { s.cache.isReadOnly() }

// makeWritable tells whether it has ended the mount, for the array to be opened anew.
func (s *Server) makeWritable() (reopening bool, err error) {
	reopen := s.onReopen.Load()
	switch {
	case !s.options.ReadOnly && !s.options.Salvage:
		return false, nil
	case s.options.Salvage:
		return false, errors.New("a mount with -o salvage is always read-only")
	case reopen == nil:
		return false, errors.New("this mount cannot be made writable; unmount it and mount it again")
	}
	s.unmounting.Lock() // which Wait needs before it returns
	defer s.unmounting.Unlock()
	if s.kernel == nil {
		return false, errUnmounting
	}
	err = s.kernel.release()
	if errors.Is(err, errBusy) {
		return false, errors.New("the array was mounted with -o ro, and has to be unmounted for a moment to become writable, but it is in use; close all files on it, and try again")
	} else if err == nil {
		(*reopen)()
	}
	return err == nil, err
}
