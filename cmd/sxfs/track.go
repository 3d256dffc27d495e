package main

import (
	"context"
	"log/slog"
	"slices"
	"time"

	"sxfs/cmd/sxfs/internal/known"
	"sxfs/cmd/sxfs/internal/mountpoint"
	"sxfs/cmd/sxfs/internal/systemd"
	"sxfs/fs"
)

const trackInterval = time.Second

// track follows a mount's disks until ctx ends. Each new one is remembered for sxfs list, and
// its filesystem is kept for the array at shutdown. It waits only a moment for the first.
func (s service) track(ctx context.Context, server *fs.Server, log *slog.Logger) {
	begun := make(chan struct{})
	go func() {
		var tracked, guarded []string
		look := func() {
			paths := server.DiskPaths()
			fresh := slices.DeleteFunc(slices.Clone(paths), func(path string) bool { return slices.Contains(tracked, path) })
			if tracked = paths; len(fresh) == 0 {
				return
			}
			if systemd.Manages() {
				guarded = guard(server.MountPoint(), append(fresh, s.Index), guarded, log)
			}
			if err := known.Remember(s.Index, server.ID(), paths); err != nil {
				log.Warn("the paths of the disks could not be noted for sxfs list", "error", err)
			}
		}
		if systemd.Manages() && systemd.InMountUnit() {
			if err := systemd.OutlastServices(server.MountPoint()); err != nil {
				log.Warn("systemd may unmount the array before its users have stopped", "error", err)
			}
		}
		look()
		close(begun)
		for ticks := time.Tick(trackInterval); ; look() {
			select {
			case <-ctx.Done():
				return
			case <-ticks:
			}
		}
	}()
	select {
	case <-begun:
	case <-time.After(trackInterval):
	}
}

// guard has systemd keep the filesystems of some paths, and adds those to the ones that it keeps already.
func guard(point string, paths, guarded []string, log *slog.Logger) []string {
	var more []string
	for _, path := range paths {
		holder, err := mountpoint.Holder(path)
		if err != nil {
			log.Warn("a disk may be unmounted before the array at shutdown", "disk", path, "error", err)
		} else if !slices.Contains(slices.Concat(guarded, more, []string{"", "/", "/dev"}), holder.Mountpoint) {
			more = append(more, holder.Mountpoint)
		}
	}
	if len(more) == 0 {
		return guarded
	}
	if err := systemd.Guard(point, more); err != nil {
		log.Warn("systemd may unmount the disks before the array at shutdown", "error", err)
		return guarded
	}
	return append(guarded, more...)
}
