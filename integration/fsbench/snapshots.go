package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"sxfs/fs"
)

// Requests about snapshots are timed at the admin socket, without the start of a program.

const (
	manySnapshots = 1000
	fewFiles      = 1000
)

func (b *bench) compareSnapshots(ctx context.Context) error {
	if err := b.compareSnapshotsBySize(ctx); err != nil {
		return err
	}
	return b.withArray(ctx, b.diskSize(), func(with *array) error {
		return b.withArray(ctx, b.diskSize(), func(without *array) error { return b.compareWithSnapshots(ctx, with, without) })
	})
}

// timed adds the microseconds that a call takes.
func (s *series) timed(call func() error) error {
	start := time.Now()
	err := call()
	s.add(time.Since(start).Seconds() * 1e6)
	return err
}

// snapshotCosts are microseconds, at one number of files.
type snapshotCosts struct {
	create, fsync series
	diff, delete  [2]series // of a tenth of fewFiles, and of as many as that
}

// compareSnapshotsBySize measures an array with few files, and then with all.
func (b *bench) compareSnapshotsBySize(ctx context.Context) error {
	var few, many snapshotCosts
	err := b.withArray(ctx, 2<<30+int64(b.files)*roomPerFile>>20<<20, func(a *array) error {
		if err := a.mount(ctx); err != nil {
			return err
		}
		p := &population{root: a.mnt, unopened: true}
		if err := b.measureSnapshots(ctx, a, p, fewFiles, &few); err != nil {
			return err
		}
		return b.measureSnapshots(ctx, a, p, max(fewFiles, b.files), &many)
	})
	if err != nil {
		return err
	}
	ratioHeading("after a small write", "snapshot", "fsync")
	ratioRow(fmt.Sprint(fewFiles, " files, µs"), few.create, few.fsync, atMost(2))
	ratioRow(fmt.Sprint(b.files, " files, µs"), many.create, many.fsync, atMost(2))
	ratioHeading("files in the array", fmt.Sprint(b.files), fmt.Sprint(fewFiles))
	for i, changed := range [...]int{fewFiles / 10, fewFiles} {
		ratioRow(fmt.Sprint("diff with ", changed, " files changed, µs"), many.diff[i], few.diff[i], target{})
		ratioRow(fmt.Sprint("delete with ", changed, " files changed, µs"), many.delete[i], few.delete[i], target{})
	}
	return nil
}

func (b *bench) measureSnapshots(ctx context.Context, a *array, p *population, files int, c *snapshotCosts) error {
	if err := fill(ctx, "snapshots", p, files); err != nil {
		return err
	}
	mount, err := fs.Find(a.mnt)
	if err != nil {
		return err
	}
	return b.eachRound("snapshots", func() error {
		if err := c.measureCreating(ctx, mount); err != nil {
			return err
		}
		return errors.Join(c.measureChanges(ctx, mount, p, 0, fewFiles/10), c.measureChanges(ctx, mount, p, 1, fewFiles))
	})
}

func (c *snapshotCosts) measureCreating(ctx context.Context, mount *fs.Client) error {
	write := func() error {
		return os.WriteFile(filepath.Join(mount.MountPoint(), "note"), make([]byte, 4096), 0o644)
	}
	var names []string
	for i := range 50 {
		names = append(names, fmt.Sprint(i))
		err := errors.Join(ctx.Err(),
			write(), c.fsync.timed(func() error { return fsync(mount.MountPoint()) }),
			write(), c.create.timed(func() error { return takeSnapshot(mount, names[i]) }))
		if err != nil {
			return err
		}
	}
	return deleteSnapshots(ctx, mount, names...)
}

// measureChanges changes files all over the array, and then compares and deletes the snapshot before that.
func (c *snapshotCosts) measureChanges(ctx context.Context, mount *fs.Client, p *population, row, count int) error {
	err := takeSnapshot(mount, "before")
	for i := 0; i < count && err == nil; i++ {
		err = os.WriteFile(p.path(i*len(p.generations)/count), []byte("changed"), 0o644)
	}
	if err := errors.Join(err, fsync(p.root)); err != nil {
		return err
	}
	err = c.diff[row].timed(func() error {
		changes, err := mount.DiffSnapshots("before", "")
		if err == nil && len(changes) != count {
			err = fmt.Errorf("the diff has %d changes, and not %d", len(changes), count)
		}
		return err
	})
	return errors.Join(err, c.delete[row].timed(func() error { return deleteSnapshots(ctx, mount, "before") }))
}

func takeSnapshot(mount *fs.Client, name string) error {
	_, err := mount.CreateSnapshot(name)
	return err
}

func deleteSnapshots(ctx context.Context, mount *fs.Client, names ...string) error {
	if err := mount.DeleteSnapshots(names); err != nil {
		return err
	}
	return mount.AwaitSnapshotRoom(ctx, nil)
}

// A twin is one of two arrays that get the same work. Where one takes a snapshot, the other only commits.
type twin struct {
	*array
	snapshots bool
	names     []string
	files     population
	rates     [len(twinLoads)]series
	// Files are created just after a cold mount, and then once the index's pages have been read.
	firstCreates, laterCreates series
}

// Each load that writes follows a new snapshot, so all that it overwrites has to be kept.
var twinLoads = [...]struct {
	load
	target
}{
	{load{label: "overwrite MB/s", pattern: streamWrite, stream: true}, atLeast(0.7)},
	{load{label: "read MB/s", pattern: streamRead, stream: true}, atLeast(0.9)},
	{load{label: "4k read/s", pattern: randomRead}, atLeast(0.9)},
	{load{label: "4k overwrite/s", pattern: randomWrite}, atLeast(0.7)},
}

func (b *bench) compareWithSnapshots(ctx context.Context, with, without *array) error {
	twins, size := []*twin{{array: with, snapshots: true}, {array: without}}, b.bytes()/4
	for _, t := range twins {
		progress("snapshots: making a history")
		if err := t.makeHistory(ctx, size); err != nil {
			return err
		}
	}
	first, second := twins[0], twins[1]
	err := b.eachRound("snapshots", func() error {
		first, second = second, first
		for row := range twinLoads {
			if err := errors.Join(first.measure(ctx, row, size), second.measure(ctx, row, size)); err != nil {
				return err
			}
		}
		return errors.Join(first.measureCreates(ctx), second.measureCreates(ctx))
	})
	if err != nil {
		return err
	}
	ratioHeading("snapshots", fmt.Sprint(manySnapshots), "none")
	for row, w := range twinLoads {
		ratioRow(w.label, twins[0].rates[row], twins[1].rates[row], w.target)
	}
	ratioRow("create/s, the first 4000", twins[0].firstCreates, twins[1].firstCreates, atLeast(0.9))
	ratioRow("create/s, the next 16000", twins[0].laterCreates, twins[1].laterCreates, atLeast(0.9))

	var left [2][len(leftovers)]series
	if err := errors.Join(twins[0].countLeftovers(ctx, &left[0]), twins[1].countLeftovers(ctx, &left[1])); err != nil {
		return err
	}
	ratioHeading("once all are deleted", "had some", "had none")
	for row, label := range leftovers {
		ratioRow(label, left[0][row], left[1][row], target{})
	}
	return nil
}

// makeHistory changes a block of the large file, and ten small files, before each snapshot.
func (t *twin) makeHistory(ctx context.Context, size int64) error {
	t.files = population{root: t.mnt}
	if _, err := coldFio(ctx, t, streamWrite, size, t.bigFile()); err != nil {
		return err
	}
	big, err := os.OpenFile(t.bigFile(), os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	err = t.files.growTo(ctx, fewFiles)
	for n := 0; n < manySnapshots && err == nil; n++ {
		_, err = big.WriteAt(make([]byte, 4096), int64(n)*(size/manySnapshots&^4095))
		for i := range 10 {
			err = errors.Join(err, os.WriteFile(t.files.path((10*n+i)%fewFiles), fmt.Append(nil, n), 0o644))
		}
		err = errors.Join(err, ctx.Err(), t.mark())
	}
	return errors.Join(err, big.Close(), t.unmount())
}

func (t *twin) mark() error {
	if !t.snapshots {
		return fsync(t.mnt)
	}
	mount, err := fs.Find(t.mnt)
	if err != nil {
		return err
	}
	t.names = append(t.names, fmt.Sprint(len(t.names)))
	return takeSnapshot(mount, t.names[len(t.names)-1])
}

// begin mounts a twin cold, just after a mark. Only one is mounted at a time, or its
// cleaner would count against the other.
func (t *twin) begin(ctx context.Context) error {
	if err := t.mount(ctx); err != nil {
		return err
	}
	return errors.Join(t.mark(), cold(ctx, t))
}

func (t *twin) measure(ctx context.Context, row int, size int64) error {
	if err := t.begin(ctx); err != nil {
		return err
	}
	r, err := fio(ctx, twinLoads[row].pattern, size, t.bigFile())
	if twinLoads[row].stream {
		r.calls = r.mb
	}
	t.rates[row].add(r.calls)
	return errors.Join(err, t.unmount())
}

func (t *twin) measureCreates(ctx context.Context) error {
	if err := t.begin(ctx); err != nil {
		return err
	}
	add := func(count int, into *series) error {
		start := time.Now()
		err := errors.Join(t.files.growTo(ctx, len(t.files.generations)+count), fsync(t.mnt))
		into.add(float64(count) / time.Since(start).Seconds())
		return err
	}
	return errors.Join(add(4000, &t.firstCreates), add(16000, &t.laterCreates), t.unmount())
}

var leftovers = [...]string{"used KiB", "inodes", "entries", "extents"}

func (t *twin) countLeftovers(ctx context.Context, into *[len(leftovers)]series) error {
	if err := t.mount(ctx); err != nil {
		return err
	}
	mount, err := fs.Find(t.mnt)
	if err == nil && t.snapshots {
		err = deleteSnapshots(ctx, mount, t.names...)
	}
	if err != nil {
		return err
	}
	status, statusErr := mount.Status()
	checked, err := mount.Check()
	for row, count := range [...]int64{(status.TotalBytes - status.FreeBytes) >> 10, checked.Inodes, checked.Entries, checked.Extents} {
		into[row].add(float64(count))
	}
	return errors.Join(statusErr, err)
}
