// Package core is the filesystem's POSIX rules, over an array and without a mount.
//
// It leaves to its caller what the kernel does for any filesystem: checking
// permissions, resolving paths, and locks. An operation that POSIX refuses
// returns a bare syscall.Errno; any other error comes from the array.
package core

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"sxfs/metadata"
	"sxfs/raid"
)

// The limits of the filesystem.
const (
	MaxName     = 255
	MaxTarget   = 4095
	MaxFileSize = 1 << 60
	MaxLinks    = 65000
	MaxXattr    = 64 << 10 // of one value, and of the list of an inode's names
)

// extentsPerStep bounds a transaction that goes through a file's extents.
const extentsPerStep = 1024

// xattrBytesPerStep bounds one that removes a file's xattrs, of which a snapshot keeps copies.
const xattrBytesPerStep = 256 << 10

type (
	// Ino is an inode number.
	Ino = metadata.Ino
	// Inode is a file's attributes.
	Inode = metadata.Inode
)

// Options say how a filesystem behaves.
type Options struct {
	// Relatime has NoteAccess keep access times as the mount option does.
	Relatime bool
	// Strictatime has NoteAccess count every access. It overrides Relatime.
	Strictatime bool
	// Log may be nil.
	Log *slog.Logger
	// Clock, if set, gives the time in a simulation. Nothing then runs in the
	// background: orphans wait for Sweep, and deleted snapshots for Purge.
	Clock func() time.Time
}

// An FS is safe for concurrent use.
type FS struct {
	array       *raid.Array
	relatime    bool
	strictatime bool
	log         *slog.Logger
	now         func() time.Time
	snapshotDir string

	lastSafeNumber atomic.Uint64 // see numbers.go
	mayHaveFlags   atomic.Bool
	disarmed       atomic.Bool

	references references
	sweeper    sweeper
	purger     purger

	stop       context.CancelFunc
	background sync.WaitGroup
}

// New returns the filesystem of an array, and starts to clear away what a crash
// or an unmount left unfinished.
func New(array *raid.Array, o Options) (*FS, error) {
	f := &FS{array: array, relatime: o.Relatime, strictatime: o.Strictatime, log: cmp.Or(o.Log, slog.New(slog.DiscardHandler))}
	f.references.counts = make(map[Ino]uint64)
	f.sweeper.wake = make(chan struct{}, 1)
	err := array.View(func(tx *metadata.Tx) error {
		f.mayHaveFlags.Store(tx.HasFlags())
		f.snapshotDir = tx.SnapshotDirName()
		return nil
	})
	if err != nil {
		return nil, err
	}
	if array.Writable() == nil {
		if err := f.findOrphans(); err != nil {
			return nil, err
		}
		if err := f.renewNumbers(0); err != nil {
			f.log.Warn("no file can be made until a commit succeeds", "error", err)
		}
	}
	var ctx context.Context
	ctx, f.stop = context.WithCancel(context.Background())
	f.now = o.Clock
	if f.now == nil {
		f.now = time.Now
		f.background.Go(func() { f.sweepInBackground(ctx) })
	}
	return f, nil
}

// Close stops the filesystem's own work, and deletes the files that were only
// kept because they were in use. The array must be closed after it.
func (f *FS) Close() error {
	f.stop()
	f.background.Wait()
	if f.array.Writable() != nil {
		return nil
	}
	f.references.clear()
	if err := f.findOrphans(); err != nil {
		return err
	}
	// What takes longer is left for the next mount.
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
	defer cancel()
	return f.sweep(ctx)
}

// Sync returns nil once all earlier changes, to any file, are durable.
func (f *FS) Sync() error { return f.array.Commit() }

// Usage is what statfs(2) reports.
type Usage struct {
	TotalBytes, FreeBytes int64
	Inodes, FreeInodes    uint64
}

// Usage tells how full the filesystem is.
func (f *FS) Usage() (u Usage, err error) {
	const inodeCost = 1 << 10 // about what an empty file takes, with its share of the reserve
	u.TotalBytes, u.FreeBytes, err = f.array.Space()
	if err != nil {
		return u, err
	}
	u.FreeInodes = uint64(u.FreeBytes / inodeCost)
	err = f.array.View(func(tx *metadata.Tx) error {
		u.Inodes = tx.InodeCount() + u.FreeInodes
		return nil
	})
	return u, err
}

// Path names an inode for a message. It is empty if no name can be found.
func (f *FS) Path(ino Ino) (path string) {
	_ = f.array.View(func(tx *metadata.Tx) error { // the message is about an error already
		if paths := tx.Paths(ino); len(paths) > 0 {
			path = paths[0]
		}
		return nil
	})
	return path
}

// grow runs a transaction that adds to the metadata.
func (f *FS) grow(change func(*metadata.Tx) error) error {
	return f.withRoom(func() error { return f.array.Grow(change) })
}

// withRoom runs an operation, again and again while it finds no room and there
// is some to reclaim.
func (f *FS) withRoom(operation func() error) error {
	for more := true; ; {
		err := operation()
		if _, refused := err.(syscall.Errno); refused || !more || !errors.Is(err, syscall.ENOSPC) {
			return err
		}
		if err := f.freeDeleted(); err != nil {
			return err
		}
		more, err = f.array.Reclaim()
		if err != nil {
			return err
		}
	}
}

// freeDeleted does at once what the background work would.
func (f *FS) freeDeleted() error {
	if err := f.Sweep(); err != nil {
		return err
	}
	return f.Purge(context.Background(), nil)
}

func inode(tx *metadata.Tx, ino Ino) (Inode, error) {
	n, ok := tx.Inode(ino)
	if !ok {
		return n, syscall.ESTALE
	}
	return n, nil
}

func isDir(mode uint32) bool { return mode&syscall.S_IFMT == syscall.S_IFDIR }

func isRegular(mode uint32) bool { return mode&syscall.S_IFMT == syscall.S_IFREG }

// modified stamps a change of contents.
func modified(n *Inode, now time.Time) { n.Modified, n.Changed = now, now }
