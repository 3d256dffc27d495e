package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"
)

const (
	maxSample = 2000
	// roomPerFile is what each disk gets for a file's share of the journal and the checkpoints.
	roomPerFile = 2 << 10
)

// costs are microseconds for each call, at one number of files.
type costs struct {
	fill    series
	samples [2]sampleCosts // of a fixed share of the files, and of a fixed number
	idleMiB float64
}

type sampleCosts struct{ create, stat, unlink series }

// A footprint is MiB of the server's anonymous memory, and seconds to mount.
type footprint struct {
	empty, peak, idle, remounted, indexingPeak float64
	cleanMount, crashedMount, indexingMount    float64
}

// compareFileCounts measures arrays with a tenth of the files, and then with all.
func (b *bench) compareFileCounts(ctx context.Context) error {
	for _, shape := range []struct {
		name string
		flat bool
	}{{"files in a tree", false}, {"files in one directory", true}} {
		err := b.withArray(ctx, 2<<30+int64(b.files)*roomPerFile>>20<<20, func(a *array) error {
			return b.measurePopulation(ctx, shape.name, a, &population{root: a.mnt, flat: shape.flat})
		})
		if err != nil {
			return fmt.Errorf("%s: %w", shape.name, err)
		}
	}
	return nil
}

func (b *bench) measurePopulation(ctx context.Context, name string, a *array, p *population) (err error) {
	a.memory = new(memoryWatch)
	if err := a.mount(ctx); err != nil {
		return err
	}
	var f footprint
	if f.empty, err = a.idleMiB(ctx); err != nil {
		return err
	}
	var few, many costs
	if err := b.measureAt(ctx, name, a, p, b.files/10, &few); err != nil {
		return err
	}
	if err := fill(ctx, name, p, b.files-b.files/10); err != nil {
		return err
	}
	if err := b.measureAt(ctx, name, a, p, b.files, &many); err != nil {
		return err
	}
	f.idle = many.idleMiB
	ratioHeading(name, fmt.Sprint(b.files), fmt.Sprint(b.files/10))
	ratioRow("filling the last tenth, µs", many.fill, few.fill, atMost(1.5))
	for i, sample := range []string{"a twentieth", fmt.Sprint(b.sampleSize())} {
		ratioRow("stat "+sample+", µs", many.samples[i].stat, few.samples[i].stat, atMost(1.5))
		ratioRow("create "+sample+", µs", many.samples[i].create, few.samples[i].create, atMost(1.5))
		ratioRow("unlink "+sample+", µs", many.samples[i].unlink, few.samples[i].unlink, atMost(1.5))
	}
	if err := f.measureMounts(ctx, a, p); err != nil {
		return err
	}
	f.report()
	return nil
}

// measureAt adds files until there are count, and then takes the samples.
func (b *bench) measureAt(ctx context.Context, name string, a *array, p *population, count int, c *costs) (err error) {
	start, added := time.Now(), count-len(p.generations)
	if err := fill(ctx, name, p, count); err != nil {
		return err
	}
	c.fill.add(time.Since(start).Seconds() * 1e6 / float64(added))
	if c.idleMiB, err = a.idleMiB(ctx); err != nil {
		return err
	}
	return b.eachRound(name, func() error {
		if err := c.samples[1].measure(ctx, a, p, b.sampleSize()); err != nil {
			return err
		}
		return c.samples[0].measure(ctx, a, p, max(1, count/20))
	})
}

func (b *bench) sampleSize() int { return min(maxSample, b.files/20) }

func fill(ctx context.Context, name string, p *population, count int) error {
	progress("%s: filling to %d", name, count)
	if err := p.growTo(ctx, count); err != nil {
		return err
	}
	return makeDurable(ctx, p.root)
}

// measure looks up some files after a cold start, and replaces others, so that
// their number stays the same. Changes are timed until they are durable.
func (c *sampleCosts) measure(ctx context.Context, a *array, p *population, size int) error {
	if err := cold(ctx, a); err != nil {
		return err
	}
	if err := p.visitDirectories(); err != nil {
		return err
	}
	looked, replaced := p.sample(size)
	old := p.paths(replaced)
	for _, number := range replaced {
		p.generations[number]++
	}
	for _, step := range []struct {
		into   *series
		call   func(string) error
		paths  []string
		writes bool
	}{
		{&c.stat, stat, p.paths(looked), false},
		{&c.create, create, p.paths(replaced), true},
		{&c.unlink, os.Remove, old, true},
	} {
		start := time.Now()
		for _, path := range step.paths {
			if err := errors.Join(ctx.Err(), step.call(path)); err != nil {
				return err
			}
		}
		if step.writes {
			if err := fsync(p.root); err != nil {
				return err
			}
		}
		step.into.add(time.Since(start).Seconds() * 1e6 / float64(size))
	}
	return nil
}

// fsync, on any directory of sxfs, commits everything.
func fsync(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

func (f *footprint) measureMounts(ctx context.Context, a *array, p *population) (err error) {
	if f.cleanMount, err = a.timeMount(ctx); err != nil {
		return err
	}
	if f.remounted, err = a.idleMiB(ctx); err != nil {
		return err
	}
	if err := a.crashAmidChanges(ctx, p); err != nil {
		return err
	}
	if f.crashedMount, err = a.timeMount(ctx); err != nil {
		return err
	}
	if err := a.unmount(); err != nil {
		return err
	}
	if f.peak, err = a.memory.takePeak(); err != nil {
		return err
	}
	if err := os.RemoveAll(a.index()); err != nil {
		return err
	}
	if f.indexingMount, err = a.timeMount(ctx); err != nil {
		return err
	}
	if err := errors.Join(stat(p.path(len(p.generations)-1)), a.unmount()); err != nil {
		return err
	}
	f.indexingPeak, err = a.memory.takePeak()
	return err
}

// crashAmidChanges replaces a twentieth of the files at random, which is the work that costs
// the index most, and kills the server the moment that it is durable.
func (a *array) crashAmidChanges(ctx context.Context, p *population) error {
	replaced, _ := p.sample(max(1, len(p.generations)/20))
	for _, number := range replaced {
		old := p.path(number)
		p.generations[number]++
		if err := errors.Join(ctx.Err(), os.Remove(old), create(p.path(number))); err != nil {
			return err
		}
	}
	if err := fsync(p.root); err != nil {
		return err
	}
	if err := a.server.Kill(); err != nil {
		return err
	}
	<-a.server.alive.Done()
	a.server = nil
	return syscall.Unmount(a.mnt, 0)
}

// timeMount returns the seconds from starting a server, with cold caches, until it answers.
func (a *array) timeMount(ctx context.Context) (float64, error) {
	if err := errors.Join(ctx.Err(), a.unmount(), dropCaches()); err != nil {
		return 0, err
	}
	start := time.Now()
	err := a.mount(ctx)
	return time.Since(start).Seconds(), err
}

func (f *footprint) report() {
	line := func(label string, value, most float64) {
		row(label, fmt.Sprintf("%.2f", value), "", "", atMost(most).judge(value))
	}
	line("idle and empty, MiB", f.empty, 64)
	line("peak, MiB", f.peak, 512)
	line("idle after filling, MiB", f.idle, 512)
	line("idle after a clean mount, MiB", f.remounted, 512)
	line("peak while rebuilding the index, MiB", f.indexingPeak, 512)
	line("clean mount, s", f.cleanMount, 1)
	line("mount after a crash, s", f.crashedMount, 3)
	line("mount with the index deleted, s", f.indexingMount, 30)
}
