package main

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

var workloads = [...]string{"write MB/s", "read MB/s", "4k read/s", "4k write/s", "4k fsync/s", "untar/s", "tar/s", "rm/s"}

// comparisons has the least ratio wanted for each workload, or 0.
var comparisons = []struct {
	ours, theirs string
	least        [len(workloads)]float64
}{
	{"sxfs-loop", "btrfs", [...]float64{1.5, 0.8, 0.6, 0.6, 3, 0, 0, 0}},
	{"sxfs-loop", "zfs-fuse", [...]float64{3, 3, 2, 0, 0, 1, 1.5, 1.2}},
	{"sxfs", "sxfs-loop", [...]float64{0.85, 0.85, 0.85, 0.85, 0.85, 0.85, 0.85, 0.85}},
	{ours: "sxfs", theirs: "btrfs"},
	{ours: "sxfs", theirs: "zfs-fuse"},
}

// A tarball holds Go's source tree.
type tarball struct {
	path    string
	entries int
}

func newTarball(ctx context.Context, path string) (tarball, error) {
	root, err := output(ctx, "go", "env", "GOROOT")
	if err != nil {
		return tarball{}, err
	}
	names, err := output(ctx, "tar", "-C", strings.TrimSpace(string(root)), "-chvf", path, "src")
	return tarball{path, bytes.Count(names, []byte("\n"))}, err
}

// comparePeers runs the workloads on each subject in turn, made anew for each round.
func (b *bench) comparePeers(ctx context.Context) error {
	subjects := slices.DeleteFunc(slices.Clone(b.subjects), func(name string) bool { return name == "ext4" })
	results := make(map[string]*[len(workloads)]series)
	for _, name := range subjects {
		results[name] = new([len(workloads)]series)
	}
	err := withScratch(func(s *scratch) error {
		tar, err := newTarball(ctx, s.path("src.tar"))
		if err != nil {
			return err
		}
		return b.eachRound("peers", func() error {
			for _, name := range subjects {
				figures, err := b.measureSubject(ctx, name, tar)
				if err != nil {
					return fmt.Errorf("%s: %w", name, err)
				}
				progress("%s: %.0f", name, figures)
				for i, figure := range figures {
					results[name][i].add(figure)
				}
			}
			return nil
		})
	})
	if err == nil {
		b.reportPeers(subjects, results)
	}
	return err
}

func (b *bench) measureSubject(ctx context.Context, name string, tar tarball) (figures []float64, err error) {
	err = withScratch(func(s *scratch) error {
		fs, err := b.newSubject(ctx, name, s)
		if err != nil {
			return err
		}
		large, err := b.measureBigFile(ctx, fs, s.bigFile())
		if err != nil {
			return err
		}
		small, err := measureTree(ctx, fs, s.mnt, tar)
		figures = append(large, small...)
		return err
	})
	return figures, err
}

func (b *bench) measureBigFile(ctx context.Context, fs subject, file string) ([]float64, error) {
	var rates []rate
	for _, pattern := range [][]string{streamWrite, streamRead, randomRead, randomWrite, syncedWrite} {
		r, err := coldFio(ctx, fs, pattern, b.bytes(), file)
		if err != nil {
			return nil, err
		}
		rates = append(rates, r)
	}
	return []float64{rates[0].mb, rates[1].mb, rates[2].calls, rates[3].calls, rates[4].calls}, os.Remove(file)
}

// A treeStep is a command that works on many small files.
type treeStep struct {
	mnt     string
	command []string
	writes  bool
}

// treeSteps unpack a tarball, pack it again, and remove the files.
func treeSteps(mnt string, tar tarball) []treeStep {
	return []treeStep{
		{mnt, []string{"tar", "-C", mnt, "-xf", tar.path}, true},
		// Into /dev/null, tar would not read the files.
		{mnt, []string{"bash", "-o", "pipefail", "-c", `tar -C "$0" -cf - src | wc -c`, mnt}, false},
		{mnt, []string{"rm", "-r", filepath.Join(mnt, "src")}, true},
	}
}

func (s treeStep) run(ctx context.Context) error {
	if err := run(ctx, s.command[0], s.command[1:]...); err != nil || !s.writes {
		return err
	}
	return makeDurable(ctx, s.mnt)
}

func measureTree(ctx context.Context, fs subject, mnt string, tar tarball) (figures []float64, _ error) {
	for _, step := range treeSteps(mnt, tar) {
		if err := cold(ctx, fs); err != nil {
			return nil, err
		}
		if err := command(ctx, "cat", tar.path).Run(); err != nil {
			return nil, fmt.Errorf("bring %s into the cache: %w", tar.path, err)
		}
		start := time.Now()
		if err := step.run(ctx); err != nil {
			return nil, err
		}
		figures = append(figures, float64(tar.entries)/time.Since(start).Seconds())
	}
	return figures, nil
}

func (b *bench) reportPeers(subjects []string, results map[string]*[len(workloads)]series) {
	heading(fmt.Sprintf("peers, median of %d", b.rounds), workloads[:]...)
	for _, name := range subjects {
		var cells []string
		for _, s := range results[name] {
			cells = append(cells, fmt.Sprintf("%.0f", s.median()))
		}
		row(name, cells...)
	}
	for _, c := range comparisons {
		ours, theirs := results[c.ours], results[c.theirs]
		if ours == nil || theirs == nil {
			continue
		}
		var ratios, targets []string
		for i := range workloads {
			ratio := ours[i].median() / theirs[i].median()
			ratios, targets = append(ratios, fmt.Sprintf("%.2f", ratio)), append(targets, atLeast(c.least[i]).judge(ratio))
		}
		row(c.ours+" / "+c.theirs, ratios...)
		if strings.Join(targets, "") != "" {
			row("  target", targets...)
		}
	}
}
