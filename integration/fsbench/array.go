package main

import (
	"context"
	"errors"
	"slices"
	"time"
)

// An array is sxfs as a subject. Its disks and options may change between mounts.
type array struct {
	*scratch
	program        string
	disks, options []string
	server         *server // nil unless mounted
	memory         *memoryWatch
}

func (b *bench) newArray(ctx context.Context, s *scratch, disks []string, flags ...string) (*array, error) {
	a := &array{scratch: s, program: b.sxfs, disks: disks}
	s.onClose(a.unmount)
	return a, run(ctx, b.sxfs, slices.Concat([]string{"create", "--index", a.index()}, flags, disks)...)
}

// withArray provides a new array on loop devices, not yet mounted.
func (b *bench) withArray(ctx context.Context, diskSize int64, use func(*array) error) error {
	return withScratch(func(s *scratch) error {
		disks, err := s.loops(width, diskSize)
		if err != nil {
			return err
		}
		a, err := b.newArray(ctx, s, disks)
		if err != nil {
			return err
		}
		return use(a)
	})
}

func (a *array) index() string { return a.path("index") }

func (a *array) mount(context.Context) error {
	args := slices.Concat([]string{"mount", "--foreground", "--index", a.index()}, a.options, a.disks, []string{a.mnt})
	s, err := startServer(a.program, args...)
	if err != nil {
		return err
	}
	if a.memory != nil {
		a.memory.follow(s)
	}
	if err := retry(s.alive, patience, time.Millisecond, a.wantMounted); err != nil {
		return errors.Join(err, s.stop())
	}
	a.server = s
	return nil
}

func (a *array) unmount() error {
	s := a.server
	if s == nil {
		return nil
	}
	a.server = nil
	if err := settle(a.program, "unmount", a.mnt); err != nil {
		return errors.Join(err, s.stop())
	}
	return s.wait()
}
