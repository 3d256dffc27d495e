package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"time"
)

// compareAged sets an array on rotating disks, whose files have been replaced time and
// again, against itself when it was new. It also plays a film beside its jobs.
func (b *bench) compareAged(ctx context.Context) error {
	return withScratch(func(s *scratch) error {
		disks, err := b.spindles(ctx, s, 1)
		if err != nil {
			return err
		}
		a, err := b.newArray(ctx, s, disks[:width])
		if err != nil {
			return err
		}
		l := &library{array: a, spare: disks[width], chance: rand.New(rand.NewPCG(1, 1))}
		fresh, err := l.measureAfter(ctx, 0)
		if err != nil {
			return err
		}
		aged, err := l.measureAfter(ctx, 3)
		if err != nil {
			return err
		}
		ratioHeading("an aged array, MB/s", "aged", "fresh")
		for i, label := range []string{"write", "read", "read the newest files", "rebuild"} {
			ratioRow(label, series{aged[i]}, series{fresh[i]}, atLeast(0.8))
		}
		return l.playBesideJobs(ctx)
	})
}

// A library is an array of files from 64 KiB to 64 MiB, as many of each order of size.
type library struct {
	*array
	spare  string
	chance *rand.Rand
	files  []book // oldest first
	made   int
}

type book struct {
	path string
	size int64
}

// measureAfter fills the array, replaces half of its files some times over, and returns its speeds.
func (l *library) measureAfter(ctx context.Context, rounds int) (speeds []float64, err error) {
	if err := errors.Join(cold(ctx, l), l.fill(ctx)); err != nil {
		return nil, err
	}
	for round := range rounds {
		progress("ageing: round %d of %d", round+1, rounds)
		if err := errors.Join(l.deleteHalf(), l.fill(ctx)); err != nil {
			return nil, err
		}
	}
	stream := func(pattern []string) (float64, error) {
		r, err := coldFio(ctx, l, pattern, 256*mib, l.bigFile())
		return r.mb, err
	}
	for _, measure := range []func() (float64, error){
		func() (float64, error) { return stream(streamWrite) },
		func() (float64, error) { return stream(streamRead) },
		func() (float64, error) { return l.readNewest(ctx) },
		func() (float64, error) { return l.timeRebuild(ctx) },
	} {
		speed, err := measure()
		if err != nil {
			return nil, err
		}
		speeds = append(speeds, speed*slowdown)
	}
	return speeds, os.Remove(l.bigFile())
}

// fill adds files until 85% of the room is taken, and then waits for the disks to go quiet.
func (l *library) fill(ctx context.Context) error {
	var space syscall.Statfs_t
	if err := errors.Join(fsync(l.mnt), syscall.Statfs(l.mnt, &space)); err != nil {
		return err
	}
	left := (int64(space.Bavail) - int64(space.Blocks)*15/100) * space.Frsize
	for data := make([]byte, 64*mib); left > 0; l.made++ {
		next := book{filepath.Join(l.mnt, fmt.Sprint(l.made)), min(left, int64(64<<10*math.Exp2(10*l.chance.Float64())))}
		if err := errors.Join(ctx.Err(), os.WriteFile(next.path, data[:next.size], 0o644)); err != nil {
			return err
		}
		l.files, left = append(l.files, next), left-next.size
	}
	for last := (diskWork{}); ; {
		now, err := l.diskWork()
		if err != nil || now == last {
			return err
		}
		if err := sleep(ctx, 2500*time.Millisecond); err != nil { // the cleaner starts in less
			return err
		}
		last = now
	}
}

func (l *library) deleteHalf() (err error) {
	l.files = slices.DeleteFunc(l.files, func(b book) bool {
		doomed := l.chance.IntN(2) == 0
		if doomed {
			err = errors.Join(err, os.Remove(b.path))
		}
		return doomed
	})
	return err
}

// readNewest reads the ten newest files of 32 MiB or more, one after another.
func (l *library) readNewest(ctx context.Context) (float64, error) {
	large := slices.DeleteFunc(slices.Clone(l.files), func(b book) bool { return b.size < 32*mib })
	if err := cold(ctx, l); err != nil {
		return 0, err
	}
	start, total := time.Now(), int64(0)
	for _, b := range large[max(0, len(large)-10):] {
		if _, err := play(ctx, b.path, 0); err != nil {
			return 0, err
		}
		total += b.size
	}
	return float64(total) / 1e6 / time.Since(start).Seconds(), nil
}

// swapDisk takes one disk out, and returns the command that rebuilds onto a blank one.
func (l *library) swapDisk(ctx context.Context) (args []string, _ error) {
	if err := l.unmount(); err != nil {
		return nil, err
	}
	blank := l.spare
	l.spare, l.disks = l.disks[0], l.disks[1:]
	err := cold(ctx, l)
	l.disks = append(slices.Clone(l.disks), blank)
	return []string{"rebuild", "--onto", blank}, err
}

func (l *library) timeRebuild(ctx context.Context) (float64, error) {
	args, err := l.swapDisk(ctx)
	if err != nil {
		return 0, err
	}
	job, err := l.runJob(ctx, args...)
	return job.Written / 1e6 / job.seconds, err
}

// playBesideJobs plays a film of 40 Mbit/s during the first seconds of a scrub and of a rebuild.
func (l *library) playBesideJobs(ctx context.Context) error {
	const film, speed = 256 * mib, 5e6 / slowdown
	if _, err := fio(ctx, streamWrite, film, l.bigFile()); err != nil {
		return err
	}
	heading("a film beside a job", "longest gap, ms")
	for _, begin := range []func(context.Context) ([]string, error){
		func(ctx context.Context) ([]string, error) { return []string{"scrub"}, cold(ctx, l) },
		l.swapDisk,
	} {
		args, err := begin(ctx)
		if err != nil {
			return err
		}
		job, err := startServer(l.program, append(args, l.mnt)...)
		if err != nil {
			return err
		}
		playing, stop := context.WithTimeout(ctx, 4*slowdown*time.Second)
		gap, err := play(playing, l.bigFile(), speed)
		stop()
		if job.alive.Err() != nil {
			return fmt.Errorf("the %s ended before the film: %w", args[0], job.err)
		}
		_ = job.stop()                        // it says that it was interrupted
		if err == nil && args[0] == "scrub" { // or the next mount would go on with it
			err = run(ctx, l.program, "scrub", "--cancel", l.mnt)
		}
		if err != nil {
			return err
		}
		row(args[0], fmt.Sprint((gap / slowdown).Milliseconds()))
	}
	return nil
}

// play reads a file until it or ctx ends, at some bytes a second unless that is 0. It returns
// the longest time that a read took.
func play(ctx context.Context, path string, speed float64) (longest time.Duration, err error) {
	f, err := os.Open(path)
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, f.Close()) }()
	for block := make([]byte, 256<<10); err == nil && ctx.Err() == nil; {
		start := time.Now()
		_, err = f.Read(block)
		longest = max(longest, time.Since(start))
		if speed > 0 {
			time.Sleep(time.Duration(float64(len(block))/speed*float64(time.Second)) - time.Since(start))
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return longest, err
}
