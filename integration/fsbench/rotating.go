package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"time"
)

const mib = 1 << 20

// A chore is one row of the part named rotating.
type chore struct {
	label   string
	measure func() (float64, error) // in the model's time
	before  func(context.Context) error
	omitted bool
}

// compareRotating runs a home server's work on a model of rotating disks, once for each subject.
func (b *bench) compareRotating(ctx context.Context) error {
	subjects := slices.DeleteFunc(slices.Clone(rotatingSubjects), func(name string) bool { return !slices.Contains(b.subjects, name) })
	var labels []string
	results := make(map[[2]string]float64)
	err := withScratch(func(tools *scratch) error {
		tar, err := newTarball(ctx, tools.path("src.tar"))
		for i := 0; err == nil && i < len(subjects); i++ {
			err = withScratch(func(s *scratch) error {
				return b.measureChores(ctx, subjects[i], s, tar, func(label string, figure float64) {
					if !slices.Contains(labels, label) {
						labels = append(labels, label)
					}
					results[[2]string{subjects[i], label}] = figure
				})
			})
		}
		return err
	})
	heading("rotating disks", append(slices.Clone(subjects), "loop/btrfs")...)
	for _, label := range labels {
		var cells []string
		for _, name := range subjects {
			cells = append(cells, cell("%.0f", results[[2]string{name, label}]))
		}
		theirs := results[[2]string{"btrfs", label}]
		if label == "torrent out, defragmented MB/s" {
			theirs = results[[2]string{"btrfs", "torrent out MB/s"}]
		}
		row(label, append(cells, cell("%.2f", results[[2]string{"sxfs-loop", label}]/theirs))...)
	}
	return err
}

// cell leaves out what was not measured.
func cell(format string, figure float64) string {
	if figure > 0 && figure < 1e18 {
		return fmt.Sprintf(format, figure)
	}
	return "-"
}

func (b *bench) measureChores(ctx context.Context, name string, s *scratch, tar tarball, note func(string, float64)) error {
	h, err := b.newHomeServer(ctx, name, s)
	if err != nil {
		return err
	}
	for _, c := range chores(ctx, h, s.mnt, tar) {
		if c.omitted {
			continue
		}
		if c.before != nil {
			if err := c.before(ctx); err != nil {
				return err
			}
		}
		if err := cold(ctx, h); err != nil {
			return err
		}
		before, beforeErr := s.diskWork()
		figure, err := c.measure()
		after, afterErr := s.diskWork()
		if err := errors.Join(beforeErr, err, afterErr); err != nil {
			return fmt.Errorf("%s, %s: %w", name, c.label, err)
		}
		progress("%s, %s: %.0f, with %.0f seeks, %.0f flushes and %.1f busy seconds", name, c.label, figure*slowdown,
			after.Seeks-before.Seeks, after.Flushes-before.Flushes, after.BusySeconds-before.BusySeconds)
		note(c.label, figure*slowdown)
	}
	return nil
}

func chores(ctx context.Context, h homeServer, mnt string, tar tarball) []chore {
	const film, show, torrent = 1024 * mib, 128 * mib, 256 * mib
	const stored = (film + 8*show + torrent) / 1e6
	paths := func(names ...string) []string {
		for i := range names {
			names[i] = filepath.Join(mnt, names[i])
		}
		return names
	}
	shows, copies := paths("show0", "show1", "show2", "show3"), paths("copy0", "copy1", "copy2", "copy3")
	stream := func(pattern []string, size int64, files ...string) func() (float64, error) {
		return func() (float64, error) { r, err := fio(ctx, pattern, size, files...); return r.mb, err }
	}
	calls := func(pattern []string) func() (float64, error) {
		return func() (float64, error) { r, err := fio(ctx, pattern, film, paths("film")...); return r.calls, err }
	}
	timed := func(amount float64, work func(context.Context) error) func() (float64, error) {
		return func() (float64, error) {
			start := time.Now()
			err := work(ctx)
			return amount / time.Since(start).Seconds(), err
		}
	}
	writeShows := func(ctx context.Context) (err error) {
		for i := 0; err == nil && i < len(shows); i++ {
			_, err = fio(ctx, streamWrite, show, shows[i])
		}
		return err
	}
	loseDisk := func(ctx context.Context) error { return errors.Join(h.unmount(), h.loseDisk(ctx)) }
	steps := treeSteps(mnt, tar)
	readFilm, readTorrent := stream(streamRead, film, paths("film")...), stream(streamRead, torrent, paths("torrent")...)
	return []chore{
		{label: "write MB/s", measure: stream(streamWrite, film, paths("film")...)},
		{label: "read MB/s", measure: readFilm},
		{label: "4 readers MB/s", measure: stream(streamRead, show, shows...), before: writeShows},
		{label: "4 writers MB/s", measure: stream(slices.Concat(streamWrite, []string{"--bs=128k"}), show, copies...)},
		{label: "reading one of their files MB/s", measure: stream(streamRead, show, copies[2])},
		{label: "torrent in MB/s", measure: timed(torrent/1e6, func(context.Context) error { return download(paths("torrent")[0], torrent/mib) })},
		{label: "torrent out MB/s", measure: readTorrent},
		{label: "torrent out, defragmented MB/s", measure: readTorrent, before: h.defragment, omitted: h.defragment == nil},
		{label: "scrub MB/s", measure: timed(stored, h.scrub), omitted: h.scrub == nil},
		{label: "4k read/s", measure: calls(randomRead)},
		{label: "4k fsync/s", measure: calls(syncedWrite)},
		{label: "untar/s", measure: timed(float64(tar.entries), steps[0].run)},
		{label: "tar/s", measure: timed(float64(tar.entries), steps[1].run)},
		{label: "read with a disk gone MB/s", measure: readFilm, omitted: h.loseDisk == nil,
			before: func(ctx context.Context) error { return errors.Join(steps[2].run(ctx), loseDisk(ctx)) }},
		{label: "rebuild, onto the new disk MB/s", measure: timed(stored/(width-2), h.rebuild), omitted: h.rebuild == nil},
	}
}

// download writes a file as a torrent client does: eight peers each fetch a random piece
// of 1 MiB, in blocks of 16 KiB that arrive in turn.
func download(path string, pieces int) (err error) {
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, f.Close()) }()
	if err := f.Truncate(int64(pieces) * mib); err != nil {
		return err
	}
	source, block := rand.NewChaCha8([32]byte{}), make([]byte, 16<<10)
	for peers := range slices.Chunk(rand.New(source).Perm(pieces), 8) {
		for at := 0; at < mib; at += len(block) {
			for _, piece := range peers {
				_, _ = source.Read(block) // never fails
				if _, err := f.WriteAt(block, int64(piece*mib+at)); err != nil {
					return err
				}
			}
		}
	}
	return f.Sync()
}
