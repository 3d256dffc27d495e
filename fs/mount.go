// Package fs mounts an array and lets other processes manage the mount.
//
// [Mount] opens the disks and serves them to the kernel. [Find] gives any
// process a [Client] for a running mount, which it reaches through the admin
// socket. All paths given to this package must be absolute.
package fs

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"

	"sxfs/fs/internal/adapter"
	"sxfs/fs/internal/channel"
	"sxfs/fs/internal/core"
	"sxfs/raid"
)

// Config says what to mount, where and how.
type Config struct {
	Disks      []string
	MountPoint string
	Options
}

// Validate refuses a mount that would hide its own disks or index, and so end
// up waiting for itself. It changes nothing.
func (c Config) Validate() error {
	point := resolve(c.MountPoint)
	for _, disk := range c.Disks {
		if err := checkApart(disk, point); err != nil {
			return err
		}
	}
	if leadsInto(c.Index, point) {
		return fmt.Errorf("the index %s is under the mount point %s; name another folder with --index", c.Index, c.MountPoint)
	}
	return nil
}

// A Server is a live mount, as the process that serves it sees it.
type Server struct {
	log   *slog.Logger
	array *raid.Array
	core  *core.FS
	admin *admin

	kernel     *connection
	unmounting sync.Mutex    // held to unmount, and to close kernel
	served     chan struct{} // closed once the kernel's last request is answered
	severErr   error         // what went wrong in a forced unmount; guarded by unmounting

	forced    context.Context // ends when a forced unmount is asked for
	force     context.CancelCauseFunc
	committed atomic.Bool // set once the last changes are durable
}

// Mount opens the array and mounts it. It returns once the filesystem is live;
// the caller must then call [Server.Wait].
func Mount(c Config, log *slog.Logger) (*Server, error) {
	if err := c.Validate(); err != nil {
		return nil, err
	}
	if err := checkFUSE(); err != nil {
		return nil, err
	}
	point := resolve(c.MountPoint)
	if err := prepareMountPoint(point, log); err != nil {
		return nil, err
	}

	array, err := raid.Open(c.Disks, c.forArray(log))
	if err != nil {
		return nil, err
	}
	s := &Server{log: log, array: array, served: make(chan struct{})}
	s.forced, s.force = context.WithCancelCause(context.Background())
	if s.core, err = core.New(array, core.Options{Relatime: c.Relatime, Log: log}); err != nil {
		return nil, errors.Join(err, array.Close())
	}
	// The mount publishes the socket's name, so the name must be ours by then.
	if s.admin, err = listen(array, s.unmount, log); err != nil {
		return nil, errors.Join(err, s.closeStorage())
	}
	if err := s.serve(point, c.Options); err != nil {
		return nil, errors.Join(err, s.closeStorage(), s.admin.close(nil))
	}
	s.admin.start()
	log.Info("mounted", "array", array.ID(), "pid", os.Getpid())
	return s, nil
}

// prepareMountPoint checks that point is a directory with no sxfs on it,
// clearing away a mount whose process has died.
func prepareMountPoint(point string, log *slog.Logger) error {
	switch old, err := mountAt(point); {
	case errors.Is(err, ErrNotMounted):
	case err != nil:
		return err
	case !old.dead():
		return fmt.Errorf("sxfs is already mounted on %s", point)
	default:
		log.Warn("clearing a dead mount")
		if err := detach(point, true); err != nil {
			return err
		}
	}
	info, err := os.Stat(point)
	if err != nil {
		return fmt.Errorf("mount point: %w", err)
	}
	if !info.IsDir() {
		return fmt.Errorf("the mount point %s is not a directory", point)
	}
	return nil
}

// serve attaches the filesystem at point and starts answering the kernel.
func (s *Server) serve(point string, o Options) (err error) {
	protocol := adapter.MountOptions(s.log, o.Writeback)
	if s.kernel, err = attach(s.admin.name, point, o, protocol); err != nil {
		return err
	}
	kernel, err := channel.New(s.kernel.device, s.log)
	if s.kernel.channel = kernel; err == nil {
		err = kernel.Start(adapter.New(s.core, kernel, s.log), &protocol)
	}
	if err != nil {
		return errors.Join(err, s.kernel.close(), detach(point, true))
	}
	go func() {
		defer close(s.served)
		kernel.Wait()
	}()
	if err := s.kernel.raiseReadAhead(); err != nil {
		s.log.Debug("keeping the kernel's default read-ahead", "err", err)
	}
	return nil
}

// Status reports on the mounted array.
func (s *Server) Status() (raid.Status, error) { return s.array.Status() }
