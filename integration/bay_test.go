package integration

import (
	"context"
	"fmt"
	"sync"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

const (
	// shortTimeout is the disk_timeout of tests that wait for it to pass.
	shortTimeout = 3 * time.Second
	driveSize    = 128 * mib
)

var withShortTimeout = []string{"-o", "disk_timeout=" + shortTimeout.String()}

// A bay is a filesystem of the test's own, whose files are drives. They are kept in
// memory, so that a busy disk under the test cannot make them slow.
type bay struct {
	fs.Inode
	shell  *shell
	point  string
	drives sync.Map // by name

	mu         sync.Mutex
	ranAt      time.Time
	longestGap time.Duration
}

func newBay(s *shell) *bay {
	b := &bay{shell: s, point: s.mkdir("bay"), ranAt: time.Now()}
	_, err := fs.Mount(b.point, b, &fs.Options{MountOptions: fuse.MountOptions{MaxWrite: mib, DisableSplice: true}})
	check(s.t, err)
	s.t.Cleanup(func() {
		s.must("fusermount3", "-uz", b.point)
		for _, d := range b.drives.Range {
			d.(*drive).discard()
		}
	})
	go func() {
		for s.t.Context().Err() == nil {
			b.starved()
			time.Sleep(50 * time.Millisecond)
		}
	}()
	return b
}

// starved tells whether the test's process has ever gone without running for so long
// that, to a server with the short timeout, all drives may have seemed to hang.
func (b *bay) starved() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	now := time.Now()
	b.ranAt, b.longestGap = now, max(b.longestGap, now.Sub(b.ranAt))
	return b.longestGap > shortTimeout/3
}

// blame fails the test for something that only drives that hang can excuse.
func (b *bay) blame(format string, args ...any) {
	t := b.shell.t
	t.Helper()
	if b.starved() {
		t.Logf("all drives hung for want of a processor: "+format, args...)
		return
	}
	t.Errorf(format, args...)
}

// insert adds a blank drive.
func (b *bay) insert(name string) *drive {
	t := b.shell.t
	memory, err := unix.MemfdCreate(name, unix.MFD_CLOEXEC)
	check(t, err)
	check(t, unix.Ftruncate(memory, driveSize))
	d := &drive{t: t, path: b.point + "/" + name, memory: memory, fault: sound, bad: map[int64]bool{}}
	d.changed.L = &d.mu
	b.NewPersistentInode(context.Background(), d, fs.StableAttr{Mode: syscall.S_IFREG})
	b.drives.Store(name, d)
	return d
}

// newBayArray creates an array on the drives of a new bay.
func (s *shell) newBayArray(l layout) (*array, *bay, []*drive) {
	b := newBay(s)
	var drives []*drive
	var paths []string
	for i := range l.disks {
		d := b.insert(fmt.Sprint("d", i))
		drives, paths = append(drives, d), append(paths, d.path)
	}
	return s.create(paths, l.flags()...), b, drives
}

func (b *bay) Lookup(_ context.Context, name string, out *fuse.EntryOut) (*fs.Inode, syscall.Errno) {
	found, exists := b.drives.Load(name)
	if !exists || found.(*drive).has(unplugged) {
		return nil, syscall.ENOENT
	}
	d := found.(*drive)
	return d.EmbeddedInode(), d.describe(&out.Attr)
}

// Getattr gives the bay a link, or it would pass for deleted.
func (b *bay) Getattr(_ context.Context, _ fs.FileHandle, out *fuse.AttrOut) syscall.Errno {
	out.Mode, out.Nlink = syscall.S_IFDIR|0o700, 2
	return 0
}
