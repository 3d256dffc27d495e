package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"
)

// compareJobs sets scrub and rebuild against the bare disks, and a reader beside
// the background scrubber against one alone.
func (b *bench) compareJobs(ctx context.Context) error {
	return b.withBigFile(ctx, func(a *array) error {
		var plain, scrub, alone, beside, rebuild series
		steps := []struct {
			into    *series
			measure func() (float64, error)
		}{
			{&plain, func() (float64, error) { return b.readDisks(ctx, a) }},
			{&scrub, func() (float64, error) { return a.timeJob(ctx, "scrub") }},
			{&alone, func() (float64, error) { return b.readAlone(ctx, a) }},
			{&beside, func() (float64, error) { return b.readBesideScrubber(ctx, a) }},
			{&rebuild, func() (float64, error) { return b.replaceDisk(ctx, a) }},
		}
		err := b.eachRound("jobs", func() error {
			for _, step := range steps {
				mb, err := step.measure()
				if err != nil {
					return err
				}
				step.into.add(mb)
			}
			return nil
		})
		if err != nil {
			return err
		}
		ratioHeading("jobs", "measured", "base")
		ratioRow("scrub / plain reads, MB/s at the disks", scrub, plain, atLeast(0.7))
		ratioRow("rebuild / plain reads, MB/s at the disks", rebuild, plain, atLeast(0.7))
		ratioRow("read while scrubbing / normal, MB/s", beside, alone, atLeast(0.7))
		return nil
	})
}

// readDisks reads all disks at once, but only their start, where the strips are:
// the rest of an image was never written, and reading it would cost no I/O.
func (b *bench) readDisks(ctx context.Context, a *array) (float64, error) {
	if err := errors.Join(a.unmount(), dropCaches()); err != nil {
		return 0, err
	}
	r, err := fio(ctx, slices.Concat(streamRead, []string{"--direct=1", "--readonly"}), b.bytes()/(width-2), a.disks...)
	return r.mb, err
}

// timeJob returns the megabytes a second that a command reads and writes at the disks.
func (a *array) timeJob(ctx context.Context, args ...string) (float64, error) {
	if err := cold(ctx, a); err != nil {
		return 0, err
	}
	job, err := a.runJob(ctx, args...)
	return (job.Read + job.Written) / 1e6 / job.seconds, err
}

// A jobReport is the bytes that a command read and wrote at the disks, and its time.
type jobReport struct {
	Read    float64 `json:"bytes_read"`
	Written float64 `json:"bytes_written"`
	seconds float64
}

func (a *array) runJob(ctx context.Context, args ...string) (report jobReport, _ error) {
	start := time.Now()
	out, err := output(ctx, a.program, append(args, "--json", a.mnt)...)
	report.seconds = time.Since(start).Seconds()
	if err != nil {
		return report, err
	}
	if err := json.Unmarshal(out, &report); err != nil {
		return report, fmt.Errorf("the report of %s: %w", args[0], err)
	}
	if report.Read == 0 {
		return report, fmt.Errorf("%s read nothing: %s", args[0], out)
	}
	return report, nil
}

func (b *bench) replaceDisk(ctx context.Context, a *array) (float64, error) {
	blank, err := a.loops(1, b.diskSize())
	if err != nil {
		return 0, err
	}
	a.disks = a.disks[1:]
	mb, err := a.timeJob(ctx, "rebuild", "--onto", blank[0])
	a.disks = slices.Concat(a.disks, blank)
	return mb, err
}

// steadyRead spans several of the scrubber's turns. fio drops the file from the
// cache each time it starts over.
var steadyRead = slices.Concat(streamRead, []string{"--time_based", "--runtime=4"})

func (b *bench) readAlone(ctx context.Context, a *array) (float64, error) {
	r, err := coldFio(ctx, a, steadyRead, b.bytes(), a.bigFile())
	return r.mb, err
}

func (b *bench) readBesideScrubber(ctx context.Context, a *array) (float64, error) {
	a.options = []string{"-o", "scrub_interval=1s"}
	defer func() { a.options = nil }()
	if err := cold(ctx, a); err != nil {
		return 0, err
	}
	if err := awaitReading(ctx, a.disks[0]); err != nil {
		return 0, fmt.Errorf("the scrubber did not start: %w", err)
	}
	r, err := fio(ctx, steadyRead, b.bytes(), a.bigFile())
	if err != nil {
		return 0, err
	}
	// Otherwise the next mount would go on with the pass.
	return r.mb, run(ctx, a.program, "scrub", "--cancel", a.mnt)
}

// awaitReading returns once a few more megabytes have been read from a device.
func awaitReading(ctx context.Context, device string) error {
	before, err := bytesRead(device)
	if err != nil {
		return err
	}
	return retry(ctx, 30*time.Second, 20*time.Millisecond, func() error {
		now, err := bytesRead(device)
		if err == nil && now-before < 8<<20 {
			return fmt.Errorf("%s is idle", device)
		}
		return err
	})
}

func bytesRead(device string) (int64, error) {
	stat, err := os.ReadFile(filepath.Join("/sys/block", filepath.Base(device), "stat"))
	if err != nil {
		return 0, err
	}
	var reads, merges, sectors int64
	_, err = fmt.Sscan(string(stat), &reads, &merges, &sectors)
	return sectors * 512, err
}
