// Fsbench measures a mounted sxfs against btrfs and zfs-fuse, and against itself
// when degraded, busy or large. Only the ratios within one run mean anything.
//
// It needs root, and drops the machine's page cache. Every array is 4+2, on
// directories or loop devices that it makes under $TMPDIR.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"slices"
	"strings"
	"syscall"
)

// A bench is the settings of one run.
type bench struct {
	sxfs, model        string
	rounds, gib, files int
	subjects, features []string
}

var (
	partNames = []string{"peers", "degraded", "jobs", "writers", "files", "features", "room", "snapshots", "rotating", "aged", "links", "rotating-features"}
	parts     = map[string]func(*bench, context.Context) error{
		"peers":    (*bench).comparePeers,
		"degraded": (*bench).compareDegraded,
		"jobs":     (*bench).compareJobs,
		"writers":  (*bench).compareWriters,
		"files":    (*bench).compareFileCounts,
		"rotating": (*bench).compareRotating,
		"aged":     (*bench).compareAged,
		"links":    (*bench).compareLinks,

		"snapshots":         (*bench).compareSnapshots,
		"room":              (*bench).compareRoom,
		"features":          (*bench).compareFeaturesOnFlash,
		"rotating-features": (*bench).compareFeaturesOnRotating,
	}
)

func main() {
	b := &bench{subjects: subjectNames, features: []string{"encrypted", "compressed"}}
	chosen := partNames
	flag.StringVar(&b.sxfs, "sxfs", "sxfs", "the `path` of the program to measure")
	flag.StringVar(&b.model, "spindles", "spindles", "the `path` of the model of rotating disks")
	flag.IntVar(&b.rounds, "rounds", 3, "take the median of this many rounds")
	flag.IntVar(&b.gib, "gib", 2, "the size of the large file, in GiB")
	flag.IntVar(&b.files, "files", 1_000_000, "the number of files in the parts named files and snapshots")
	listFlag(&b.subjects, "subjects", "what the parts named peers and rotating compare")
	listFlag(&b.features, "features", "what the parts named features and rotating-features compare")
	listFlag(&chosen, "part", "what to run")
	flag.Parse()
	if flag.NArg() > 0 || b.rounds < 1 || b.gib < 1 || b.files < 100 {
		fmt.Fprintln(os.Stderr, "fsbench: it takes only flags, and at least 1 round, 1 GiB and 100 files")
		os.Exit(2)
	}
	if err := b.run(chosen); err != nil {
		fmt.Fprintln(os.Stderr, "fsbench:", err)
		os.Exit(1)
	}
}

// listFlag defines a flag that picks some of the names in a list.
func listFlag(list *[]string, name, usage string) {
	all := *list
	choices := strings.Join(all, ", ")
	flag.Func(name, usage+": a comma-separated `list` of "+choices+" (default all)", func(value string) error {
		if *list = all; value == "all" {
			return nil
		}
		*list = strings.Split(value, ",")
		for _, item := range *list {
			if !slices.Contains(all, item) {
				return fmt.Errorf("%q is none of %s", item, choices)
			}
		}
		return nil
	})
}

func (b *bench) run(chosen []string) (err error) {
	if os.Geteuid() != 0 {
		return errors.New("only root can set up loop devices and drop caches")
	}
	if b.sxfs, err = exec.LookPath(b.sxfs); err != nil {
		return err
	}
	// The signals stay caught to the end, so that a second one cannot cut the clean-up short.
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGPIPE)
	defer stop()
	for _, name := range chosen {
		if err := parts[name](b, ctx); err != nil {
			return errors.Join(context.Cause(ctx), fmt.Errorf("%s: %w", name, err))
		}
	}
	return nil
}

// eachRound calls do once for each round.
func (b *bench) eachRound(what string, do func() error) error {
	for round := range b.rounds {
		progress("%s: round %d of %d", what, round+1, b.rounds)
		if err := do(); err != nil {
			return err
		}
	}
	return nil
}

func (b *bench) bytes() int64 { return int64(b.gib) << 30 }
