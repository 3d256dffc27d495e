package integration

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"syscall"
	"time"
)

// A busyArray is mounted, and knows what its files should hold: those in "kept",
// which never change, and "scribbled", which is overwritten during each job.
type busyArray struct {
	*array
	kept      tree
	scribbled []byte
	writes    uint64
	mayBeFull bool // ENOSPC is no fault
}

// occupy mounts an array and gives it a large file, a copy that shares its
// extents, a sparse file, and small ones.
func occupy(a *array, size int64) *busyArray {
	a.t.Helper()
	b := &busyArray{array: a, scribbled: make([]byte, 2*mib)}
	a.mount()
	writeFile(a.t, a.file("scribbled"), string(b.scribbled))
	a.mkdir("mnt/kept")
	writeNoise(a.t, a.file("kept/large"), size)
	a.script(a.shell, `cd kept; cp --reflink=auto large copy
		for i in 1 7 30; do dd if=large of=sparse bs=100K count=1 seek=$i conv=notrunc; head -c ${i}001 large >small$i; done
		ln small1 link; ln -s large symlink; sync .`).exits(0)
	b.kept = describeTree(a.t, a.file("kept"), exactly)
	return b
}

// exactly describes a file by its contents, attributes, times and holes.
func exactly(path string, info fs.FileInfo) (string, error) {
	description, err := everything(path, info)
	stat := info.Sys().(*syscall.Stat_t)
	description += fmt.Sprintf("; inode %d, %d blocks, times %v %v %v", stat.Ino, stat.Blocks, stat.Atim, stat.Mtim, stat.Ctim)
	if err != nil || !info.Mode().IsRegular() {
		return description, err
	}
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	err = eachData(file, func(start, end int64) error {
		description += fmt.Sprintf("; data at %d-%d", start, end)
		return nil
	})
	return description, errors.Join(err, file.Close())
}

// during runs work beside a writer, and expects can_lose never to be under a floor.
func (b *busyArray) during(floor int, work func()) {
	b.t.Helper()
	ctx, stop := context.WithCancel(b.t.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	repeat := func(what string, pause time.Duration, step func() error) {
		if err := step(); err != nil {
			b.t.Fatalf("%s: %v", what, err)
		}
		running.Go(func() {
			for last := false; !last; {
				select {
				case <-ctx.Done():
					last = true
				case <-time.After(pause):
				}
				if err := step(); err != nil {
					b.t.Errorf("%s: %v", what, err)
					return
				}
			}
		})
	}
	repeat("the writer", 10*time.Millisecond, b.scribble)
	repeat("the watcher", 50*time.Millisecond, func() error { return b.canLose(floor) })
	work()
}

// scribble overwrites a random piece, and sometimes syncs it.
func (b *busyArray) scribble() error {
	b.writes++
	rng := rand.New(rand.NewPCG(b.writes, 0))
	piece := make([]byte, 1+rng.IntN(64*kib))
	if _, err := io.ReadFull(noise(fmt.Sprint(b.writes)), piece); err != nil {
		return err
	}
	file, err := os.OpenFile(b.file("scribbled"), os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	at := rng.IntN(len(b.scribbled) - len(piece))
	n, err := file.WriteAt(piece, int64(at))
	copy(b.scribbled[at:], piece[:n])
	if b.mayBeFull && errors.Is(err, syscall.ENOSPC) {
		err = nil
	}
	if b.writes%4 == 0 {
		err = errors.Join(err, file.Sync())
	}
	return errors.Join(err, file.Close())
}

// canLose may be called from any goroutine, which status may not.
func (b *busyArray) canLose(floor int) error {
	output, exit := b.command(commandTimeout, *binary, "status", "--json", b.point).Output()
	var s status
	if err := json.Unmarshal(output, &s); err != nil || s.CanLose < floor {
		return errors.Join(fmt.Errorf("want can_lose of at least %d: %s", floor, bytes.Join(bytes.Fields(output), []byte(" "))), err, exit)
	}
	return nil
}

// change runs a command under load. It expects can_lose never to fall below both
// what it was and what it becomes, and takes the disks that it is told to mount.
func (b *busyArray) change(canLose int, args ...any) (r changeReport) {
	b.t.Helper()
	before := decode[status](b.sxfs("status", "--json", b.point)).CanLose
	b.during(min(before, canLose), func() {
		r = decode[changeReport](b.sxfs(append(args, "--json")...).exits(exitOK))
	})
	wantEqual(b.t, "can_lose afterwards", r.CanLose, canLose)
	b.disks = r.MountDisks
	return r
}

func (b *busyArray) wantDisks(paths ...string) {
	b.t.Helper()
	s := b.status(exitOK)
	if want := slices.Sorted(slices.Values(paths)); len(s.Disks) != len(want) ||
		!slices.Equal(s.disksIn("online", "spare"), want) || !slices.Equal(slices.Sorted(slices.Values(b.disks)), want) {
		b.t.Fatalf("the array has %+v, and is to be mounted with %q; want %q", s.Disks, b.disks, want)
	}
}

// survives compares everything after the loss of the index and of can_lose disks.
// Those are the oldest, so that what was moved to newer ones is needed.
func (b *busyArray) survives(canLose int) {
	b.t.Helper()
	wantEqual(b.t, "can_lose", decode[status](b.sxfs("status", "--json", b.point)).CanLose, canLose)
	b.unmount()
	b.remove(b.path("index"))
	b.mountWithout(b.disks[:canLose])
	wantSameTree(b.t, describeTree(b.t, b.file("kept"), exactly), b.kept)
	wantEqual(b.t, "whether all that was written meanwhile is there", bytes.Equal(readFile(b.t, b.file("scribbled")), b.scribbled), true)
}

// mountWithout mounts read-only, so that the disks left out are none the worse.
func (a *array) mountWithout(lost []string) {
	a.t.Helper()
	all := a.disks
	a.disks = without(all, lost)
	a.mount("-o", "ro")
	a.disks = all
}
