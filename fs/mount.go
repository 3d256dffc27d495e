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
	"time"

	"github.com/moby/sys/mountinfo"

	"sxfs/fs/internal/adapter"
	"sxfs/fs/internal/core"
	"sxfs/fs/internal/private"
	"sxfs/fs/internal/snapshots"
	"sxfs/raid"
)

// Config says what to mount, where and how.
type Config struct {
	Disks []string
	// Patterns are globs that some of the disks came from. One that is missing is
	// looked for where it was last seen, if they match that. At another match only the very
	// drive or file that was in use before is taken, since a copy may be unfinished.
	Patterns []string
	// SearchUsualPaths has [raid.UsualPaths], and any disk's last path, count as matches.
	SearchUsualPaths bool
	// ID, if any, is that of the array, whose disks were found rather than named. No copy of
	// a disk is then taken back, at any path.
	ID         string
	MountPoint string
	// Program, if any, is one that the caller will run while it serves.
	Program string
	// Key is as in [raid.Options]. With one, no names of files are in the log, or in the errors of Mount and Wait.
	Key *raid.Key
	Options
}

// Validate refuses a mount that would hide its own disks, index or program, and so end
// up waiting for itself. It changes nothing.
func (c Config) Validate() error {
	point := resolve(c.MountPoint)
	for _, disk := range c.Disks {
		if err := checkApart(disk, point); err != nil {
			return err
		}
	}
	if c.Program != "" && leadsInto(c.Program, point) {
		return fmt.Errorf("the program %s is under the mount point %s, so it could not run when the array fails; keep the program elsewhere", c.Program, c.MountPoint)
	}
	if err := CheckSnapshotName(c.SnapshotDir); err != nil && c.SnapshotDir != "" {
		return fmt.Errorf("the directory of the snapshots: %w", err)
	}
	if leadsInto(c.Index, point) {
		return fmt.Errorf("the index %s is under the mount point %s; name another folder with --index", c.Index, c.MountPoint)
	}
	return nil
}

// A Server is a live mount, as the process that serves it sees it.
type Server struct {
	log       *slog.Logger
	point     string
	options   Options
	encrypted bool
	array     *raid.Array
	core      *core.FS
	snapshots *snapshots.Manager
	schedule  *snapshots.Scheduler
	admin     *admin

	kernel     *connection
	cache      kernelCache
	armed      armedDevices
	unmounting sync.Mutex    // held to unmount, and to close kernel
	served     chan struct{} // closed once the kernel's last request is answered
	abortErr   error         // what went wrong in a forced unmount; guarded by unmounting

	forced    context.Context // ends when a forced unmount is asked for
	force     context.CancelCauseFunc
	onStop    func()
	onReopen  atomic.Pointer[func()]
	committed atomic.Bool // set once the last changes are durable
}

// Mount opens the array and mounts it. It returns once the filesystem is live;
// the caller must then call [Server.Wait].
func Mount(c Config, log *slog.Logger) (_ *Server, err error) {
	if c.Key != nil { // the caller logs the error
		defer func() { err = private.Error(err) }()
	}
	if err := c.Validate(); err != nil {
		return nil, err
	}
	if err := checkFUSE(); err != nil {
		return nil, err
	}
	point := resolve(c.MountPoint)
	if err := prepareMountPoint(point, c.Disks, log); err != nil {
		return nil, err
	}

	if c.Key != nil {
		log = private.Log(log)
	}
	options := c.forArray(log)
	options.Key = c.Key
	options.Expected, options.OnlyOriginals = func(disk string) bool { return c.expects(disk, point) }, c.ID != ""
	if len(c.Patterns) > 0 || c.SearchUsualPaths {
		options.Search = func() []string { return c.search(point, log) }
	}
	array, err := raid.Open(c.Disks, options)
	if err != nil {
		if _, findErr := FindDetached(point); findErr == nil {
			err = fmt.Errorf("%w; the last mount on %s is still in use, perhaps in a container; end that use, or run: sxfs unmount --force %[2]s", err, point)
		}
		return nil, err
	}
	if c.ID != "" && c.ID != array.ID() {
		return nil, errors.Join(errors.New("the disks changed their names while the array was being mounted; try again"), array.Close())
	}
	s := &Server{log: log, point: point, options: c.Options, encrypted: c.Key != nil, array: array, served: make(chan struct{})}
	s.forced, s.force = context.WithCancelCause(context.Background())
	s.core, err = core.New(array, core.Options{Relatime: c.Relatime, Strictatime: c.Strictatime, Log: log})
	if err != nil {
		return nil, errors.Join(err, array.Close())
	}
	if c.Suid || c.Dev {
		s.core.Disarm()
	}
	// The mount publishes the socket's name, so the name must be ours by then.
	s.admin, err = listen(socketName(point, array.ID()), array, s, log)
	if err != nil {
		return nil, errors.Join(err, s.closeStorage())
	}
	if err := s.serve(point, c.Options); err != nil {
		return nil, errors.Join(err, s.closeStorage(), s.admin.close(nil))
	}
	s.admin.start()
	go s.followSchedule()
	log.Info("mounted", "array", array.ID(), "pid", os.Getpid())
	return s, nil
}

// noticeTime is how long a server may take to act on a signal.
const noticeTime = time.Second

// prepareMountPoint checks that point is a directory with no sxfs on it. It
// waits for a mount that is stopping, and clears away one whose process has died.
func prepareMountPoint(point string, disks []string, log *slog.Logger) error {
	old, err := mountAt(point)
	for deadline := time.Now().Add(noticeTime); err == nil && !old.dead(); old, err = mountAt(point) {
		if time.Now().After(deadline) {
			raid.AwaitHandover(disks)
			old, err = mountAt(point)
			if err == nil && !old.dead() {
				return fmt.Errorf("sxfs is already mounted on %s; see sxfs status %[1]s", point)
			}
			break
		}
		time.Sleep(busyPause)
	}
	if err == nil { // one that is being unmounted by force seems dead too, but is gone by now
		_, err = mountAt(point)
		if err == nil {
			log.Warn("clearing a dead mount")
			err = detach(point, true)
		}
	}
	if err != nil && !errors.Is(err, ErrNotMounted) {
		return err
	}
	info, err := os.Stat(point)
	if err != nil {
		return fmt.Errorf("mount point: %w; name a directory that exists", err)
	}
	if !info.IsDir() {
		return fmt.Errorf("the mount point %s is not a directory", point)
	}
	traps, err := mountsWhere(func(m *mountinfo.Info) bool { return m.Mountpoint == point && m.FSType == "autofs" })
	if err != nil || len(traps) > 0 { // looking into that would wait for this very mount
		return err
	}
	if raid.IsDisk(point) { // the mount would hide it, and then rebuild without it
		return fmt.Errorf("%s is a disk of an array, so it cannot be the mount point; give the mount point as the last argument", point)
	}
	return nil
}

// serve attaches the filesystem at point and starts answering the kernel.
func (s *Server) serve(point string, o Options) (err error) {
	protocol := adapter.MountOptions(s.log, o.Writeback)
	s.kernel, err = attach(s.admin.name, point, o, protocol)
	if err != nil {
		return err
	}
	err = s.kernel.prepare(o.Writeback, s.expectEnd, s.log)
	kernel := s.kernel.channel
	if err == nil {
		err = kernel.Start(adapter.New(s.core, kernel, s.kernel.pages, s.log), &protocol)
	}
	if err != nil {
		return errors.Join(err, s.kernel.close(), detach(point, true))
	}
	s.cache.kernel = s.kernel
	s.snapshots = snapshots.New(s.array, s.core, &s.cache, time.Now)
	s.schedule = snapshots.NewScheduler(s.snapshots, s.cache.isReadOnly, s.log)
	s.array.OnResize(func(ino core.Ino) { kernel.ExpireAttributes(uint64(ino)) })
	go func() {
		defer close(s.served)
		kernel.Wait()
	}()
	if err := s.kernel.raiseReadAhead(); err != nil {
		s.log.Debug("keeping the kernel's default read-ahead", "error", err)
	}
	return nil
}

// OnStop has Wait call release before it lets go of the disks, which the next
// mount may be waiting for.
func (s *Server) OnStop(release func()) { s.onStop = release }

// DiskPaths is [raid.Array.DiskPaths].
func (s *Server) DiskPaths() []string { return s.array.DiskPaths() }

// MountPoint is as the mount table has it.
func (s *Server) MountPoint() string { return s.point }

// ID is the array's.
func (s *Server) ID() string { return s.array.ID() }

// Status reports on the mounted array.
func (s *Server) Status() (raid.Status, error) {
	last, err := s.admin.answer(request{Command: commandStatus}, nil)
	return last.Status, err
}

// Health is [raid.Array.Health].
func (s *Server) Health() (status raid.Status, err error) {
	err = s.admin.use(func() (err error) { status, err = s.array.Health(); return err })
	return status, err
}
