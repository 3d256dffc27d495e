package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// slowdown is by how much the model of a disk is slower than the disk, so that two cores can
// keep up with seven of them. All figures are scaled back.
const slowdown = 4

// spindles attaches the images of the program of that name: enough for an array, and one more.
func (b *bench) spindles(ctx context.Context, s *scratch, gib int) (disks []string, _ error) {
	folder := s.path("spindles")
	if err := os.Mkdir(folder, 0o755); err != nil {
		return nil, err
	}
	model, err := startServer(b.model, "-disks", strconv.Itoa(width+1), "-gib", strconv.Itoa(gib), "-slowdown", strconv.Itoa(slowdown), folder)
	if err != nil {
		return nil, err
	}
	s.onClose(func() error {
		if err := settle("umount", "-l", folder); err != nil {
			return fmt.Errorf("%w (%w)", err, model.stop())
		}
		return model.wait()
	})
	if err := retry(model.alive, time.Minute, 10*time.Millisecond, func() error { _, err := s.diskWork(); return err }); err != nil {
		return nil, err
	}
	for i := range width + 1 {
		device, err := s.attach(filepath.Join(folder, strconv.Itoa(i)), "--sector-size=4096")
		if err != nil {
			return nil, err
		}
		setting := filepath.Join("/sys/block", filepath.Base(device), "queue/rotational") // btrfs goes by it
		before, err := os.ReadFile(setting)
		if err != nil {
			return nil, err
		}
		s.onClose(func() error { return os.WriteFile(setting, []byte(strings.TrimSpace(string(before))), 0) })
		if err := os.WriteFile(setting, []byte("1"), 0); err != nil {
			return nil, err
		}
		disks = append(disks, device)
	}
	return disks, ctx.Err()
}

// diskWork is what the model's disks have done, all together.
type diskWork struct{ Seeks, Flushes, BusySeconds float64 }

func (s *scratch) diskWork() (total diskWork, _ error) {
	text, err := os.ReadFile(s.path("spindles/stats"))
	if err != nil {
		return total, err
	}
	var disks []diskWork
	err = json.Unmarshal(text, &disks)
	for _, d := range disks {
		total = diskWork{total.Seeks + d.Seeks, total.Flushes + d.Flushes, total.BusySeconds + d.BusySeconds}
	}
	return total, err
}

// A homeServer is a subject, with what else its owner does to it. Any of that may be nil.
type homeServer struct {
	subject
	defragment, scrub, loseDisk, rebuild func(context.Context) error
}

var rotatingSubjects = []string{"ext4", "btrfs", "sxfs-loop", "sxfs"}

func (b *bench) newHomeServer(ctx context.Context, name string, s *scratch) (homeServer, error) {
	disks, err := b.spindles(ctx, s, 8)
	if err != nil {
		return homeServer{}, err
	}
	command := func(name string, args ...string) func(context.Context) error {
		return func(ctx context.Context) error { return run(ctx, name, args...) }
	}
	switch name {
	case "ext4":
		fs, err := newExt4(ctx, s, disks[0], s.mnt)
		return homeServer{subject: fs}, err
	case "btrfs":
		members := disks[:width]
		fs, err := newBtrfs(ctx, s, &members)
		loseDisk := func(ctx context.Context) error {
			members = disks[:width-1]
			return run(ctx, "sh", "-c", `wipefs -qa "$0" && { btrfs device scan -u "$0" || true; }`, disks[width-1]) // it may be forgotten already
		}
		return homeServer{fs, nil, command("btrfs", "scrub", "start", "-B", s.mnt), loseDisk,
			command("btrfs", "replace", "start", "-B", "-K", "-f", strconv.Itoa(width), disks[width], s.mnt)}, err
	case "sxfs":
		for i, device := range disks {
			folder := s.path(fmt.Sprint("disk", i))
			fs, err := newExt4(ctx, s, device, folder)
			if err == nil {
				err = errors.Join(os.Mkdir(folder, 0o755), fs.mount(ctx))
			}
			if err != nil {
				return homeServer{}, err
			}
			disks[i] = filepath.Join(folder, "sxfs")
		}
	}
	a, err := b.newArray(ctx, s, disks[:width])
	loseDisk := func(context.Context) error { a.disks = disks[:width-1]; return nil }
	return homeServer{a, command(b.sxfs, "defrag", s.mnt+"/torrent"), command(b.sxfs, "scrub", s.mnt), loseDisk,
		command(b.sxfs, "rebuild", "--onto", disks[width], s.mnt)}, err
}

func newExt4(ctx context.Context, s *scratch, device, point string) (subject, error) {
	p := &peer{
		attach: func() error { return settle("mount", "-o", "noatime", device, point) },
		detach: func() error { return settle("umount", point) },
	}
	s.onClose(p.unmount)
	return p, run(ctx, "mkfs.ext4", "-q", "-F", "-E", "nodiscard,lazy_itable_init=0,lazy_journal_init=1", "-N", "65536", device)
}
