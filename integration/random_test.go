package integration

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/zeebo/xxh3"
	"golang.org/x/sys/unix"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed of the random operations")
	seeds     = flag.Uint64("seeds", 2, "how many seeds of random operations to run")
)

// Odd seeds run without the kernel's writeback cache, and even ones with it.
func TestRandomOperationsMatchAPlainDirectory(t *testing.T) {
	t.Parallel()
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			t.Parallel()
			compareRandomOperations(t, newArray(t, 6), seed, withoutSnapshots)
		})
	}
}

func compareRandomOperations(t *testing.T, a *array, seed uint64, snapshots bool) {
	option := [...]string{"writeback", "rw"}[seed%2]
	a.mount("-o", option)
	c := &comparison{
		t: t, rng: rand.New(rand.NewPCG(seed, 0)), ballast: a.file("ballast"),
		model: &side{root: a.mkdir("model"), plain: true}, sxfs: &side{root: a.mkdir("mnt/tree")},
	}
	if snapshots {
		c.album = &album{array: a, rng: rand.New(rand.NewPCG(seed, 1)), trees: make(map[string]tree)}
	}
	t.Cleanup(c.closeFiles)
	for _, upset := range []func(){
		func() {},
		func() { c.dropBallast(a); awaitCleaner(a) },
		func() { c.dropBallast(a); awaitCleaner(a); a.remove(a.disks[seed%6]) },
		// From here on the cleaner waits, since its stripes would have less parity.
		func() { c.dropBallast(a); a.remove(a.disks[(seed+3)%6]) },
		func() { c.dropBallast(a) },
	} {
		c.run(400)
		upset()
		c.run(200)
		c.compareTrees()
		c.closeFiles()
		a.remount("-o", option)
		c.compareTrees()
		if c.album != nil {
			c.album.compare()
		}
	}
	a.status(exitDegraded)
}

// A side is one of the two directories, with the files that are open in it.
type side struct {
	root  string
	plain bool
	files [4]*os.File
}

func (s *side) path(name string) string { return filepath.Join(s.root, name) }

// A comparison does the same on both sides.
type comparison struct {
	t           *testing.T
	rng         *rand.Rand
	model, sxfs *side
	names       []string // the paths that have lately existed
	history     []string
	album       *album // nil without snapshots
	// ballast is a file that grows between operations, so that dropping it leaves
	// their data in stripes that the cleaner has to move.
	ballast string
}

func (c *comparison) run(operations int) {
	c.t.Helper()
	ballast := openFile(c.t, c.ballast, os.O_CREATE|os.O_WRONLY|os.O_APPEND)
	weight := make([]byte, 256*kib)
	check(c.t, errorOf(io.ReadFull(noise("ballast"), weight)))
	for i := range operations {
		if i%10 == 0 {
			c.listNames()
			check(c.t, errorOf(ballast.Write(weight)))
		}
		if c.album != nil {
			c.album.turn(c.model.root)
		}
		op := c.draw()
		want, got := op.outcome(c.model), op.outcome(c.sxfs)
		c.history = append(c.history, op.name+": "+want)
		if got != want {
			c.t.Fatalf("%s\nbut sxfs gives %s", strings.Join(c.history[max(0, len(c.history)-30):], "\n"), got)
		}
	}
	check(c.t, ballast.Close())
}

func (c *comparison) listNames() {
	nothing := func(string, fs.FileInfo) (string, error) { return "", nil }
	c.names = slices.Sorted(maps.Keys(describeTree(c.t, c.model.root, nothing)))
}

func (c *comparison) dropBallast(a *array) {
	a.must("sync", c.ballast)
	check(c.t, os.Truncate(c.ballast, 0))
}

func awaitCleaner(a *array) {
	waitFor(a.t, "the cleaner", func() bool { return a.reclaimable() <= scode6.stripes(1) })
}

func (c *comparison) compareTrees() {
	c.t.Helper()
	wantSameTree(c.t, describeTree(c.t, c.sxfs.root, everything), describeTree(c.t, c.model.root, everything))
}

func (c *comparison) closeFiles() {
	for _, s := range []*side{c.model, c.sxfs} {
		for i := range s.files {
			check(c.t, s.close(i))
		}
	}
}

func (s *side) close(slot int) (err error) {
	if s.files[slot] != nil {
		err, s.files[slot] = s.files[slot].Close(), nil
	}
	return err
}

// An operation has all its arguments chosen, and returns what it found.
type operation struct {
	name string
	do   func(*side) (any, error)
}

func (op operation) outcome(s *side) string {
	found, err := op.do(s)
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return unix.ErrnoName(errno)
	} else if err != nil {
		return strings.ReplaceAll(err.Error(), s.root, "")
	}
	return fmt.Sprint(found)
}

// longAgo is later than every time that an operation sets, and earlier than the clock.
const longAgo = 1_000_000_000

// attributes describes what does not depend on the filesystem or the clock.
func attributes(info fs.FileInfo) string {
	stat := info.Sys().(*syscall.Stat_t)
	size, modified := fmt.Sprint(stat.Size, " bytes"), "lately"
	if info.IsDir() {
		size = "a directory"
	}
	if stat.Mtim.Sec < longAgo {
		modified = fmt.Sprint(stat.Mtim)
	}
	return fmt.Sprintf("%v %d:%d, %d links, %s, modified %s", info.Mode(), stat.Uid, stat.Gid, stat.Nlink, size, modified)
}

// everything describes a file by its contents, attributes and xattrs.
func everything(path string, info fs.FileInfo) (string, error) {
	description, err := contents(path, info)
	description += "; " + attributes(info)
	for _, name := range xattrNames {
		if value, getErr := getXattr(path, name); getErr == nil {
			description += fmt.Sprintf("; %s=%x", name, xxh3.HashString(value))
		} else if !errors.Is(getErr, unix.ENODATA) && !errors.Is(getErr, unix.EOPNOTSUPP) {
			err = errors.Join(err, getErr)
		}
	}
	return description, err
}
