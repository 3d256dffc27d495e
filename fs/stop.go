package fs

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"sxfs/fs/internal/private"

	"sxfs/internal/wait"
)

// A forced unmount waits this long for the kernel's cache, and as long again for
// the array. By default a disk that hangs is failed within the first, and both
// together end before systemd would kill the process.
const stopPatience = 40 * time.Second

// Wait blocks until the filesystem is unmounted, and unmounts it by force when
// ctx ends. It then stops any job, commits everything and closes the disks. A
// nil result means that all that was written is durable.
//
// After force it waits only for a while, and may leave goroutines stuck in the
// kernel, so the process should then exit.
func (s *Server) Wait(ctx context.Context) error {
	closed := make(chan error, 1)
	go func() {
		<-s.served
		s.array.Stopping()
		closed <- s.close()
	}()
	defer context.AfterFunc(ctx, func() { s.force(context.Cause(ctx)) })()

	var err error
	select {
	case err = <-closed:
	case <-s.forced.Done():
		s.array.Stopping()
		s.log.Info("stopping", "cause", context.Cause(s.forced))
		go s.abort()
		select {
		case err = <-closed:
		case <-time.After(2 * stopPatience):
			err = s.giveUp()
		}
	}
	if err := errors.Join(err, s.admin.close(err)); err != nil {
		if s.encrypted {
			return private.Error(err)
		}
		return err
	}
	s.log.Info("unmounted")
	return nil
}

// unmount ends the kernel's connection, or with force has Wait do so.
func (s *Server) unmount(force bool) error {
	if force {
		s.force(errors.New("unmount --force"))
		return nil
	}
	s.unmounting.Lock()
	defer s.unmounting.Unlock()
	if s.kernel == nil {
		return nil
	}
	return s.kernel.release()
}

// expectEnd has the next command wait for the disks, if the filesystem has been
// unmounted and is only being kept for its last pages.
func (s *Server) expectEnd() {
	if !s.unmounting.TryLock() { // an unmount that is under way may yet be undone
		return
	}
	defer s.unmounting.Unlock()
	if s.kernel == nil {
		return
	}
	mounts, err := mountsOf(s.kernel.source)
	if err == nil && len(mounts) == 0 {
		s.array.Stopping()
	}
}

// abort saves what the kernel still holds, and ends its connection regardless.
func (s *Server) abort() {
	s.unmounting.Lock()
	defer s.unmounting.Unlock()
	if s.kernel != nil {
		kernel := s.kernel
		flush := func() error {
			defer s.cache.close() // whose users may be waiting for a request to be answered
			return kernel.flush()
		}
		s.abortErr = errors.Join(mayBeLost(wait.Call(stopPatience, "the kernel's cache", flush)), kernel.abort())
	}
}

// close lets go of the kernel and the array, once the last request is answered.
func (s *Server) close() error {
	s.array.OnResize(nil)
	s.cache.close()
	s.unmounting.Lock()
	kernelErr := errors.Join(s.abortErr, s.kernel.close())
	s.kernel = nil
	s.unmounting.Unlock()

	if s.onStop != nil {
		s.onStop()
	}

	// A job may be slow to stop, and the users' changes must not wait for it.
	if err := s.core.Sync(); err != nil {
		s.log.Warn("committing", "error", err) // closing tries again
	} else {
		s.committed.Store(kernelErr == nil)
		s.schedule.Finish()
	}
	return errors.Join(kernelErr, mayBeLost(s.admin.withdraw(s.closeStorage)))
}

func (s *Server) closeStorage() error {
	return errors.Join(s.core.Close(), s.array.Close())
}

func (s *Server) giveUp() error {
	err := fmt.Errorf("process %d gave up after %v on a disk, an index or a job that hangs", os.Getpid(), 2*stopPatience)
	if s.committed.Load() {
		return fmt.Errorf("unmounted with all changes on the disks, but %w", err)
	}
	return mayBeLost(err)
}

func mayBeLost(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("unmounted, but the last changes may not be on the disks: %w", err)
}
