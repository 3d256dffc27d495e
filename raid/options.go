package raid

import (
	"log/slog"
	"os"
	"os/user"
	"path/filepath"
	"time"

	"sxfs/raid/internal/host"
)

// Options say how to open an array.
type Options struct {
	// Index is the folder in which the array keeps its index, in a sub-folder
	// named by its id. The default is DefaultIndex.
	Index string
	// Expected, unless nil, tells whether a missing disk should be looked for at the
	// path where it was last seen, although that is not among the paths given.
	Expected func(path string) bool
	// Search, unless nil, lists more paths to look at while a disk is missing. Only the very drive
	// or file that was in use before is taken from there, since a copy may be unfinished.
	// OnlyOriginals extends that rule to the paths given.
	Search        func() []string
	OnlyOriginals bool
	// Key must be given for an encrypted array, and for no other.
	Key *Key
	// ReadOnly has nothing written to the disks.
	ReadOnly bool
	// Salvage opens, read-only, what is left of an array that has lost too many
	// disks or part of its metadata.
	Salvage bool
	// ScrubInterval is how often the array scrubs itself; 30 days by default.
	// ScrubRate is the bytes that it then reads each second; by default 32 MiB for each disk.
	ScrubInterval time.Duration
	ScrubRate     int64
	// SpareDelay is how long a disk may be gone before the array rebuilds without
	// it; 10 minutes by default.
	SpareDelay time.Duration
	// DiskTimeout is how long a call to a disk may take; 30 seconds by default. A read
	// then counts against its strip, and any other call fails the disk.
	DiskTimeout time.Duration
	// SnapshotDir is the name of the directory that has the snapshots; ".snapshots" by default.
	SnapshotDir string
	// Log may be nil.
	Log *slog.Logger
	// Host is nil but in tests; see package raidtest.
	Host *host.Host
}

// DefaultIndex is the system's cache folder for root, and the user's for others.
func DefaultIndex() string {
	if os.Geteuid() == 0 {
		return "/var/cache/sxfs"
	}
	if dir, err := os.UserCacheDir(); err == nil {
		return filepath.Join(dir, "sxfs")
	}
	if me, err := user.Current(); err == nil && filepath.IsAbs(me.HomeDir) { // mount(8) passes no HOME on
		return filepath.Join(me.HomeDir, ".cache", "sxfs")
	}
	return "" // Open will ask for one
}
