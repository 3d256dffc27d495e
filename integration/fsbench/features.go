package main

import (
	"context"
	"crypto/rand"
	"errors"
	"os"
	"slices"
)

// A feature is a way to create an array, which is compared with the plain one.
type feature struct {
	name   string
	create []string // flags
	keyed  bool     // create and mount get a key file
	// flash and rotating are the targets for streams.
	flash, rotating target
}

var features = []feature{
	{name: "encrypted", keyed: true, flash: atLeast(0.75), rotating: atLeast(0.95)},
}

// A load is one row of the parts that compare features. Each runs on what those before it left.
type load struct {
	label   string
	pattern []string
	stream  bool // it is measured in MB, and not in calls
}

var loads = []load{
	{"write MB/s", streamWrite, true},
	{"read MB/s", streamRead, true},
	{"4k read/s", randomRead, false},
	{"4k fsync/s", syncedWrite, false},
}

func (b *bench) compareFeaturesOnFlash(ctx context.Context) error {
	disks := func(s *scratch) ([]string, error) { return s.loops(width, b.diskSize()) }
	return b.compareFeatures(ctx, "flash", 1, disks, func(f feature) target { return f.flash })
}

func (b *bench) compareFeaturesOnRotating(ctx context.Context) error {
	disks := func(s *scratch) ([]string, error) { return b.spindles(ctx, s, 8) }
	return b.compareFeatures(ctx, "rotating disks", slowdown, disks, func(f feature) target { return f.rotating })
}

// compareFeatures makes a new array for each feature in each round, so that they take turns.
func (b *bench) compareFeatures(ctx context.Context, medium string, scale float64, disks func(*scratch) ([]string, error), goal func(feature) target) error {
	all := slices.Concat([]feature{{name: "plain"}}, features)
	results := make(map[[2]string]series)
	err := b.eachRound("features on "+medium, func() (err error) {
		for i := 0; err == nil && i < len(all); i++ {
			err = b.measureFeature(ctx, all[i], disks, func(w load, figure float64) {
				key := [2]string{all[i].name, w.label}
				results[key] = append(results[key], figure*scale)
			})
		}
		return err
	})
	if err != nil {
		return err
	}
	for _, f := range features {
		ratioHeading(medium, f.name, "plain")
		for _, w := range loads {
			var t target
			if w.stream {
				t = goal(f)
			}
			ratioRow(w.label, results[[2]string{f.name, w.label}], results[[2]string{"plain", w.label}], t)
		}
	}
	return nil
}

func (b *bench) measureFeature(ctx context.Context, f feature, makeDisks func(*scratch) ([]string, error), note func(load, float64)) error {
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
			r, err := coldFio(ctx, a, w.pattern, b.bytes(), a.bigFile())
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
