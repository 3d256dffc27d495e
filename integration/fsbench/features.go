package main

import (
	"context"
	"crypto/rand"
	"errors"
	"os"
	"slices"
	"strings"
	"time"
)

// A feature is a way to create an array, which is compared with the plain one.
type feature struct {
	name   string
	create []string // flags
	keyed  bool     // create and mount get a key file
	// flash and rotating are the targets, by the labels of the loads.
	flash, rotating map[string]target
}

var features = []feature{
	{
		name: "encrypted", keyed: true,
		flash:    map[string]target{"write MB/s": atLeast(0.75), "read MB/s": atLeast(0.75)},
		rotating: map[string]target{"write MB/s": atLeast(0.95), "read MB/s": atLeast(0.95)},
	},
	{
		name: "compressed", create: []string{"--compress", "zstd"},
		flash:    map[string]target{"write MB/s": atLeast(0.9), "read MB/s": atLeast(0.9), "text, 4k read/s": atLeast(0.5)},
		rotating: map[string]target{"text, write MB/s": atLeast(1), "text, read MB/s": atLeast(1), "text, 4k read/s": atLeast(0.5)},
	},
}

// A load is one row of the parts that compare features. Each runs on what those before it left.
type load struct {
	label   string
	pattern []string // nil to fill the file with text
	stream  bool     // it is measured in MB, and not in calls
}

var loads = []load{
	{"write MB/s", streamWrite, true},
	{"read MB/s", streamRead, true},
	{"4k read/s", randomRead, false},
	{"4k fsync/s", syncedWrite, false},
	{"text, write MB/s", nil, true},
	{"text, read MB/s", streamRead, true},
	{"text, 4k read/s", randomRead, false},
}

func (b *bench) compareFeaturesOnFlash(ctx context.Context) error {
	disks := func(s *scratch) ([]string, error) { return s.loops(width, b.diskSize()) }
	return b.compareFeatures(ctx, "flash", 1, disks, func(f feature) map[string]target { return f.flash })
}

func (b *bench) compareFeaturesOnRotating(ctx context.Context) error {
	disks := func(s *scratch) ([]string, error) { return b.spindles(ctx, s, 8) }
	return b.compareFeatures(ctx, "rotating disks", slowdown, disks, func(f feature) map[string]target { return f.rotating })
}

// compareFeatures makes a new array for each feature in each round, so that they take turns.
func (b *bench) compareFeatures(ctx context.Context, medium string, scale float64, disks func(*scratch) ([]string, error), goals func(feature) map[string]target) error {
	chosen := slices.DeleteFunc(slices.Clone(features), func(f feature) bool { return !slices.Contains(b.features, f.name) })
	all := slices.Concat([]feature{{name: "plain"}}, chosen)
	text, err := sourceText(ctx)
	if err != nil {
		return err
	}
	results := make(map[[2]string]series)
	err = b.eachRound("features on "+medium, func() (err error) {
		for i := 0; err == nil && i < len(all); i++ {
			err = b.measureFeature(ctx, all[i], disks, text, func(w load, figure float64) {
				key := [2]string{all[i].name, w.label}
				results[key] = append(results[key], figure*scale)
			})
		}
		return err
	})
	if err != nil {
		return err
	}
	for _, f := range chosen {
		ratioHeading(medium, f.name, "plain")
		for _, w := range loads {
			ratioRow(w.label, results[[2]string{f.name, w.label}], results[[2]string{"plain", w.label}], goals(f)[w.label])
		}
	}
	return nil
}

func (b *bench) measureFeature(ctx context.Context, f feature, makeDisks func(*scratch) ([]string, error), text []byte, note func(load, float64)) error {
	return withScratch(func(s *scratch) error {
		disks, err := makeDisks(s)
		var key []string
		if f.keyed {
			key, err = []string{"--key-file", s.path("key")}, errors.Join(err, os.WriteFile(s.path("key"), []byte(rand.Text()), 0o600))
		}
		if err != nil {
			return err
		}
		a, err := b.newArray(ctx, s, disks[:width], slices.Concat(f.create, key)...)
		if err != nil {
			return err
		}
		a.options = key
		for _, w := range loads {
			var r rate
			if w.pattern == nil {
				r, err = b.writeText(ctx, a, text)
			} else {
				r, err = coldFio(ctx, a, w.pattern, b.bytes(), a.bigFile())
			}
			if err != nil {
				return err
			}
			figure := r.calls
			if w.stream {
				figure = r.mb
			}
			progress("%s, %s: %.0f", f.name, w.label, figure)
			note(w, figure)
		}
		return nil
	})
}

// sourceText is Go's source files, one after the other.
func sourceText(ctx context.Context) ([]byte, error) {
	root, err := output(ctx, "go", "env", "GOROOT")
	if err != nil {
		return nil, err
	}
	return output(ctx, "find", "-H", strings.TrimSpace(string(root))+"/src", "-name", "*.go", "-type", "f", "-exec", "cat", "{}", "+")
}

// writeText makes the large file anew, of a text that it repeats.
func (b *bench) writeText(ctx context.Context, a *array, text []byte) (r rate, err error) {
	if err := errors.Join(os.Remove(a.bigFile()), cold(ctx, a)); err != nil {
		return r, err
	}
	start := time.Now()
	f, err := os.Create(a.bigFile())
	if err != nil {
		return r, err
	}
	for i := 0; err == nil && int64(i)*mib < b.bytes(); i++ {
		_, err = f.Write(text[i%(len(text)/mib)*mib:][:mib])
	}
	err = errors.Join(err, f.Sync(), f.Close())
	return rate{mb: float64(b.bytes()) / 1e6 / time.Since(start).Seconds()}, err
}
