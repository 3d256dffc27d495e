package integration

import (
	"math"
	"sync"
	"syscall"
	"testing"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
)

// A stallingDisk is a directory on a filesystem of the test's own, which can keep
// calls waiting. As with a real disk, not even SIGKILL ends such a wait.
type stallingDisk struct {
	fuse.RawFileSystem
	t    testing.TB
	path string

	mu       sync.Mutex
	changed  sync.Cond
	hanging  bool
	readable int64 // the bytes that may be read before reads wait
	waiting  int
}

// newStallingArray creates an array whose first disk can stall.
func newStallingArray(t *testing.T, disks int) (*array, *stallingDisk) {
	t.Parallel()
	s := newShell(t)
	d := newStallingDisk(s)
	return s.create(append([]string{d.path}, s.paths("d", disks-1)...)), d
}

// newStallingDisk mounts "stalling". Other directories in that stall with the disk.
func newStallingDisk(s *shell) *stallingDisk {
	t := s.t
	root, err := fs.NewLoopbackRoot(s.mkdir("backing"))
	check(t, err)
	d := &stallingDisk{RawFileSystem: fs.NewNodeFS(root, new(fs.Options)), t: t, path: s.path("stalling", "d"), readable: math.MaxInt64}
	d.changed.L = &d.mu
	server, err := fuse.NewServer(d, s.mkdir("stalling"), &fuse.MountOptions{
		MaxWrite: mib, DisableSplice: true, DisabledCapabilities: fuse.CAP_PASSTHROUGH,
	})
	check(t, err)
	go server.Serve()
	t.Cleanup(func() { s.must("fusermount3", "-uz", s.path("stalling")) })
	check(t, server.WaitMount())
	return d
}

// hang keeps all calls waiting until thaw, or the end of the test.
func (d *stallingDisk) hang() {
	d.t.Cleanup(d.thaw)
	d.set(true, math.MaxInt64)
}

// ration lets about so many more bytes be read, and then keeps only reads waiting.
func (d *stallingDisk) ration(bytes int64) {
	d.t.Cleanup(d.thaw)
	d.set(false, bytes)
}

func (d *stallingDisk) thaw() { d.set(false, math.MaxInt64) }

func (d *stallingDisk) set(hanging bool, readable int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.hanging, d.readable = hanging, readable
	d.changed.Broadcast()
}

func (d *stallingDisk) waitUntilStalled() {
	d.t.Helper()
	waitFor(d.t, "a call to stall", func() bool {
		d.mu.Lock()
		defer d.mu.Unlock()
		return d.waiting > 0
	})
}

// admit returns when a call that reads so many bytes may go on.
func (d *stallingDisk) admit(read uint32) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.waiting++
	for d.hanging || read > 0 && d.readable <= 0 {
		d.changed.Wait()
	}
	d.waiting--
	d.readable -= int64(read)
}

func (d *stallingDisk) Read(cancel <-chan struct{}, in *fuse.ReadIn, buffer []byte) (fuse.ReadResult, fuse.Status) {
	d.admit(in.Size)
	return d.RawFileSystem.Read(cancel, in, buffer)
}

func (d *stallingDisk) Write(cancel <-chan struct{}, in *fuse.WriteIn, data []byte) (uint32, fuse.Status) {
	d.admit(0)
	return d.RawFileSystem.Write(cancel, in, data)
}

func (d *stallingDisk) Fsync(cancel <-chan struct{}, in *fuse.FsyncIn) fuse.Status {
	d.admit(0)
	return d.RawFileSystem.Fsync(cancel, in)
}

func (d *stallingDisk) Lookup(cancel <-chan struct{}, in *fuse.InHeader, name string, out *fuse.EntryOut) fuse.Status {
	d.admit(0)
	return d.RawFileSystem.Lookup(cancel, in, name, out)
}

func (d *stallingDisk) StatFs(cancel <-chan struct{}, in *fuse.InHeader, out *fuse.StatfsOut) fuse.Status {
	d.admit(0)
	return d.RawFileSystem.StatFs(cancel, in, out)
}

// Open and Create drop O_DIRECT, for which the server's buffers are not aligned.
func (d *stallingDisk) Open(cancel <-chan struct{}, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	in.Flags &^= syscall.O_DIRECT
	return d.RawFileSystem.Open(cancel, in, out)
}

func (d *stallingDisk) Create(cancel <-chan struct{}, in *fuse.CreateIn, name string, out *fuse.CreateOut) fuse.Status {
	in.Flags &^= syscall.O_DIRECT
	return d.RawFileSystem.Create(cancel, in, name, out)
}
