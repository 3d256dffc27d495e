package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

const width = 6

// A scratch is a temporary folder, and what must be undone before it is removed.
type scratch struct {
	root, mnt string
	undo      []func() error
}

func withScratch(use func(*scratch) error) (err error) {
	parent, err := filepath.Abs(os.TempDir())
	if err != nil {
		return err
	}
	root, err := os.MkdirTemp(parent, "fsbench.")
	if err != nil {
		return err
	}
	s := &scratch{root: root, mnt: filepath.Join(root, "mnt")}
	defer func() { err = errors.Join(err, s.close()) }()
	if err := os.Mkdir(s.mnt, 0o755); err != nil {
		return err
	}
	return use(s)
}

func (s *scratch) path(name string) string { return filepath.Join(s.root, name) }

func (s *scratch) onClose(undo func() error) { s.undo = append(s.undo, undo) }

func (s *scratch) close() (err error) {
	for _, undo := range slices.Backward(s.undo) {
		err = errors.Join(err, undo())
	}
	if probe := s.wantMounted(); !errors.Is(probe, errNotMounted) && !errors.Is(probe, os.ErrNotExist) {
		if stuck := syscall.Unmount(s.mnt, syscall.MNT_DETACH); stuck != nil {
			return errors.Join(err, fmt.Errorf("%s is left mounted: %w", s.mnt, stuck))
		}
	}
	return errors.Join(err, os.RemoveAll(s.root))
}

var errNotMounted = errors.New("nothing is mounted")

// wantMounted returns nil if a filesystem answers at the mount point.
func (s *scratch) wantMounted() error {
	var outer, inner syscall.Stat_t
	if err := errors.Join(syscall.Stat(s.root, &outer), syscall.Stat(s.mnt, &inner)); err != nil {
		return err
	}
	if outer.Dev == inner.Dev {
		return errNotMounted
	}
	return nil
}

func (s *scratch) directories() (disks []string, _ error) {
	for range width {
		dir, err := os.MkdirTemp(s.root, "disk")
		if err != nil {
			return nil, err
		}
		disks = append(disks, dir)
	}
	return disks, nil
}

// loops attaches new, allocated images to loop devices with direct I/O.
func (s *scratch) loops(count int, size int64) (disks []string, _ error) {
	for range count {
		image, err := os.CreateTemp(s.root, "*.img")
		if err != nil {
			return nil, err
		}
		if err := errors.Join(syscall.Fallocate(int(image.Fd()), 0, 0, size), image.Close()); err != nil {
			return nil, fmt.Errorf("allocate %s: %w", image.Name(), err)
		}
		device, err := s.attach(image.Name())
		if err != nil {
			return nil, err
		}
		disks = append(disks, device)
	}
	return disks, nil
}

// attach puts a loop device with direct I/O on an image.
func (s *scratch) attach(image string, flags ...string) (device string, _ error) {
	// If this were interrupted, the device's name would be lost.
	out, err := output(context.Background(), "losetup", append(flags, "-f", "--show", "--direct-io=on", image)...)
	if err != nil {
		return "", err
	}
	device = strings.TrimSpace(string(out))
	s.onClose(func() error { return settle("losetup", "-d", device) })
	return device, nil
}

func dropCaches() error {
	syscall.Sync()
	return os.WriteFile("/proc/sys/vm/drop_caches", []byte("3"), 0)
}

// makeDurable syncs all under a mount point. syncfs(2) does not reach a FUSE server; fsync does.
func makeDurable(ctx context.Context, mnt string) error {
	if err := run(ctx, "sync", "-f", mnt); err != nil {
		return err
	}
	return run(ctx, "sync", mnt)
}
