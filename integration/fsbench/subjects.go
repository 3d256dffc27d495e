package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

// The subject named sxfs is on directories. One disk with ext4 is only for the part named rotating.
var subjectNames = []string{"btrfs", "zfs-fuse", "sxfs", "sxfs-loop", "ext4"}

// A subject is a filesystem that has been made in a scratch.
type subject interface {
	mount(context.Context) error
	// unmount does nothing if it is not mounted.
	unmount() error
}

// cold mounts a subject anew, with nothing in any cache.
func cold(ctx context.Context, s subject) error {
	if err := errors.Join(ctx.Err(), s.unmount()); err != nil {
		return err
	}
	if err := s.mount(ctx); err != nil {
		return err
	}
	return dropCaches()
}

func (b *bench) diskSize() int64 { return b.bytes() + 2<<30 }

func (b *bench) newSubject(ctx context.Context, name string, s *scratch) (subject, error) {
	if name == "sxfs" {
		disks, err := s.directories()
		if err != nil {
			return nil, err
		}
		return b.newArray(ctx, s, disks)
	}
	disks, err := s.loops(width, b.diskSize())
	if err != nil {
		return nil, err
	}
	switch name {
	case "btrfs":
		return newBtrfs(ctx, s, &disks)
	case "zfs-fuse":
		return newZFS(ctx, s, disks)
	}
	return b.newArray(ctx, s, disks)
}

// A peer is a filesystem that commands mount and unmount.
type peer struct {
	attach, detach func() error
	mounted        bool
}

func (p *peer) mount(context.Context) error {
	err := p.attach()
	p.mounted = err == nil
	return err
}

func (p *peer) unmount() error {
	if !p.mounted {
		return nil
	}
	err := p.detach()
	p.mounted = err != nil
	return err
}

// newBtrfs makes one that is mounted degraded if disks loses its last.
func newBtrfs(ctx context.Context, s *scratch, disks *[]string) (subject, error) {
	p := &peer{
		attach: func() error {
			options := "device=" + strings.Join(*disks, ",device=") + ",noatime,nodiscard"
			if len(*disks) < width {
				options += ",degraded"
			}
			return settle("mount", "-o", options, (*disks)[0], s.mnt)
		},
		detach: func() error { return settle("umount", s.mnt) },
	}
	s.onClose(p.unmount)
	return p, run(ctx, "mkfs.btrfs", append([]string{"-q", "-K", "-d", "raid6", "-m", "raid1c3"}, *disks...)...)
}

func newZFS(ctx context.Context, s *scratch, disks []string) (subject, error) {
	if err := startZFS(ctx, s); err != nil {
		return nil, err
	}
	// An import looks at every device in a folder, so it gets one with only ours.
	links := s.path("dev")
	if err := os.Mkdir(links, 0o755); err != nil {
		return nil, err
	}
	for _, disk := range disks {
		if err := os.Symlink(disk, filepath.Join(links, filepath.Base(disk))); err != nil {
			return nil, err
		}
	}
	pool := fmt.Sprint("fsbench", os.Getpid())
	export := func() error { return settle("zpool", "export", pool) }
	p := &peer{
		attach: func() error { return settle("zpool", "import", "-d", links, "-o", "cachefile=none", pool) },
		// The pool stays busy for a moment after its last use.
		detach: func() error { return retry(context.Background(), 30*time.Second, 50*time.Millisecond, export) },
	}
	s.onClose(p.unmount)
	create := []string{"create", "-f", "-o", "cachefile=none", "-O", "atime=off", "-m", s.mnt, pool, "raidz2"}
	err := settle("zpool", append(create, disks...)...)
	p.mounted = err == nil
	return p, err
}

// startZFS starts the daemon. A machine can have only one, and another's is not ours to use.
func startZFS(ctx context.Context, s *scratch) error {
	processes, err := filepath.Glob("/proc/[0-9]*/exe")
	if err != nil {
		return err
	}
	for _, link := range processes {
		// Kernel threads and processes that have ended have no program.
		if program, err := os.Readlink(link); err == nil && filepath.Base(program) == "zfs-fuse" {
			return fmt.Errorf("zfs-fuse is running already (%s); stop it, or leave it out of -subjects", filepath.Dir(link))
		}
	}
	daemon, err := startServer("zfs-fuse", "-n", "--no-kstat-mount", "-m", "1024", "-o", "big_writes")
	if err != nil {
		return err
	}
	s.onClose(func() error {
		running := daemon.alive.Err() == nil
		err := daemon.stop()
		if exit, ok := errors.AsType[*exec.ExitError](err); ok && running && exit.ExitCode() == 1 {
			return nil // its usual answer to SIGTERM
		}
		return err
	})
	return retry(ctx, 30*time.Second, 50*time.Millisecond, func() error { return run(ctx, "zpool", "list") })
}
