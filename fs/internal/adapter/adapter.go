// Package adapter speaks go-fuse's raw API on behalf of the core: each handler
// unpacks a request, calls down and translates the result.
package adapter

import (
	"errors"
	"log/slog"
	"runtime/debug"
	"sync/atomic"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"sxfs/fs/internal/core"
	"sxfs/fs/internal/pagecache"
	"sxfs/metadata"
	"sxfs/raid"
)

// cacheSeconds is how long the kernel may keep names and attributes. Every
// change passes through it, so it always knows when they are out of date. Only
// snapshots come and go by other ways.
const cacheSeconds = 24 * 60 * 60

func attrSeconds(ino core.Ino) uint64 {
	if ino == metadata.SnapshotDir { // its new time also has the kernel list it again
		return 0
	}
	return cacheSeconds
}

func (a *adapter) nameSeconds(dir core.Ino, name string, found bool) uint64 {
	if dir == metadata.SnapshotDir || !found && dir == metadata.Root && name == a.fs.SnapshotDirName() {
		return 0
	}
	return cacheSeconds
}

const blockSize = 4096

type cancel = <-chan struct{}

// Requests are never cancelled: each is short, and must not fail once it has
// changed something.
type adapter struct {
	fuse.RawFileSystem
	fs     *core.FS
	log    *slog.Logger
	kernel Kernel
	pages  *pagecache.Cache

	// displaced counts the renames onto the name of the snapshots. The kernel takes their directory
	// for deleted then, and would show it as empty until it has another generation.
	displaced atomic.Uint64
}

// Kernel is the other end of a mount.
type Kernel interface {
	Offers(capability uint64) bool
	ExpireAttributes(node uint64)
}

// New returns a filesystem to serve with MountOptions.
func New(fs *core.FS, kernel Kernel, pages *pagecache.Cache, log *slog.Logger) fuse.RawFileSystem {
	return &adapter{RawFileSystem: fuse.NewDefaultRawFileSystem(), fs: fs, kernel: kernel, pages: pages, log: log}
}

// MountOptions returns the protocol settings that the adapter is written for.
func MountOptions(log *slog.Logger, writeback bool) fuse.MountOptions {
	o := fuse.MountOptions{
		Options:                  []string{"default_permissions"},
		MaxWrite:                 raid.MaxWrite,
		MaxBackground:            32,
		DisableSplice:            true,
		EnableAcl:                true,
		EnableSymlinkCaching:     true,
		ExplicitDataCacheControl: true,
		// Not CAP_ASYNC_DIO: with it, the kernel keeps pages that were read while a
		// direct write through AIO was under way, and so serves stale bytes.
		ExtraCapabilities: fuse.CAP_HANDLE_KILLPRIV_V2 | fuse.CAP_DONT_MASK | fuse.CAP_EXPORT_SUPPORT | fuse.CAP_NO_OPENDIR_SUPPORT,
		Logger:            slog.NewLogLogger(log.Handler(), slog.LevelWarn),
		// Going on could commit half-changed state. Stopping is a crash, which is safe.
		PanicHandler: func(cause any) fuse.Status {
			log.Error("stopping because of a bug", "panic", cause, "stack", string(debug.Stack()))
			panic(cause)
		},
	}
	if writeback {
		o.ExtraCapabilities |= fuse.CAP_WRITEBACK_CACHE
	}
	return o
}

func (a *adapter) String() string { return "sxfs" }

// status turns an error into an errno. An errno that a disk gave means something
// else to the caller, so only those of the core pass, and the two that say why
// nothing can be written.
func (a *adapter) status(header *fuse.InHeader, err error) fuse.Status {
	if err == nil {
		return fuse.OK
	}
	if errno, ok := err.(syscall.Errno); ok {
		return fuse.Status(errno)
	}
	for _, errno := range [...]syscall.Errno{syscall.ENOSPC, syscall.EROFS} {
		if errors.Is(err, errno) {
			return fuse.Status(errno)
		}
	}
	a.log.Error("request failed", "opcode", header.Opcode, "inode", header.NodeId, "file", a.fs.Path(ino(header)), "error", err)
	return fuse.EIO
}

func ino(header *fuse.InHeader) core.Ino { return core.Ino(header.NodeId) }

func (a *adapter) StatFs(_ cancel, in *fuse.InHeader, out *fuse.StatfsOut) fuse.Status {
	u, err := a.fs.Usage()
	free := uint64(u.FreeBytes / blockSize)
	*out = fuse.StatfsOut{
		Bsize: blockSize, Frsize: blockSize, NameLen: core.MaxName,
		Blocks: uint64(u.TotalBytes / blockSize), Bfree: free, Bavail: free,
		Files: u.Inodes, Ffree: u.FreeInodes,
	}
	return a.status(in, err)
}
