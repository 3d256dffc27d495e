package main

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strconv"

	"golang.org/x/sys/unix"
)

// compareRoom unpacks Go's source tree with compression, and compares the bytes of data that it takes,
// without parity. That favours btrfs, which keeps the smallest files in its metadata.
func (b *bench) compareRoom(ctx context.Context) error {
	var ours, theirs series
	err := withScratch(func(tools *scratch) error {
		tar, err := newTarball(ctx, tools.path("src.tar"))
		if err != nil {
			return err
		}
		return errors.Join(
			withScratch(func(s *scratch) error { return b.roomOnSxfs(ctx, s, tar, &ours) }),
			withScratch(func(s *scratch) error { return b.roomOnBtrfs(ctx, s, tar, &theirs) }))
	})
	if err == nil {
		ratioHeading("room", "sxfs zstd", "btrfs zstd:1")
		ratioRow("Go's source tree, MB", ours, theirs, atMost(1))
	}
	return err
}

func (b *bench) roomOnSxfs(ctx context.Context, s *scratch, tar tarball, room *series) error {
	disks, err := s.loops(width, b.diskSize())
	if err != nil {
		return err
	}
	a, err := b.newArray(ctx, s, disks, "--compress", "zstd")
	if err == nil {
		err = a.mount(ctx)
	}
	if err != nil {
		return err
	}
	var usage unix.Statfs_t
	err = errors.Join(treeSteps(s.mnt, tar)[0].run(ctx), cold(ctx, a), unix.Statfs(s.mnt, &usage))
	room.add(float64(usage.Blocks-usage.Bfree) * float64(usage.Bsize) / 1e6)
	return err
}

var btrfsData = regexp.MustCompile(`Data, RAID6: total=\d+, used=(\d+)`)

func (b *bench) roomOnBtrfs(ctx context.Context, s *scratch, tar tarball, room *series) error {
	fs, err := b.newSubject(ctx, "btrfs", s)
	if err == nil {
		err = fs.mount(ctx)
	}
	if err == nil {
		err = run(ctx, "mount", "-o", "remount,compress=zstd:1", s.mnt)
	}
	if err != nil {
		return err
	}
	if err := errors.Join(treeSteps(s.mnt, tar)[0].run(ctx), cold(ctx, fs)); err != nil {
		return err
	}
	report, err := output(ctx, "btrfs", "filesystem", "df", "--raw", s.mnt)
	used := btrfsData.FindSubmatch(report)
	if err != nil || used == nil {
		return errors.Join(fmt.Errorf("btrfs does not say how much data it has: %s", report), err)
	}
	bytes, err := strconv.ParseFloat(string(used[1]), 64)
	room.add(bytes / 1e6)
	return err
}
