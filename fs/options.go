package fs

import (
	"log/slog"
	"time"

	"golang.org/x/sys/unix"

	"sxfs/raid"
)

// Options are the settings that -o changes. All but Index may be left zero.
type Options struct {
	Index       string // the folder that holds each array's index
	ReadOnly    bool
	AllowOther  bool // let in other users, subject to file permissions; root's mounts always do
	Writeback   bool // use the kernel's writeback cache
	Relatime    bool // keep access times
	Strictatime bool // keep them for every read
	Dev         bool // honour device nodes
	Suid        bool // honour set-user-ID and set-group-ID bits
	NoExec      bool // refuse to run programs

	// These are as in [raid.Options].
	Salvage       bool
	SnapshotDir   string
	ScrubInterval time.Duration
	ScrubRate     int64
	SpareDelay    time.Duration
	DiskTimeout   time.Duration
}

func (o Options) forArray(log *slog.Logger) raid.Options {
	return raid.Options{
		Index: o.Index, ReadOnly: o.ReadOnly, Salvage: o.Salvage, SnapshotDir: o.SnapshotDir, Log: log,
		ScrubInterval: o.ScrubInterval, ScrubRate: o.ScrubRate, SpareDelay: o.SpareDelay, DiskTimeout: o.DiskTimeout,
	}
}

// kernelFlags returns the options that the kernel enforces, both as mount(2)
// takes them and as fusermount3 does.
func (o Options) kernelFlags() (bits uintptr, names []string) {
	for _, flag := range []struct {
		set  bool
		bit  uintptr
		name string
	}{
		{o.ReadOnly || o.Salvage, unix.MS_RDONLY, "ro"},
		{!o.Relatime && !o.Strictatime, unix.MS_NOATIME, "noatime"},
		{!o.Dev, unix.MS_NODEV, "nodev"},
		{!o.Suid, unix.MS_NOSUID, "nosuid"},
		{o.NoExec, unix.MS_NOEXEC, "noexec"},
	} {
		if flag.set {
			bits |= flag.bit
			names = append(names, flag.name)
		}
	}
	if o.Strictatime { // only for the mount table, and fusermount3 may not know it
		bits |= unix.MS_STRICTATIME
	}
	return bits, names
}
