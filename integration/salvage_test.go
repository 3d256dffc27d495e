package integration

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
)

// A logLabel is what a label says of the journal or the checkpoint.
type logLabel struct{ Segments []byte }

type label struct {
	Members []struct {
		Number byte
		Path   string
	}
	Journal, Checkpoint logLabel
	Tail                struct{ Block int }
}

func readLabel(t *testing.T, disk string) (l label) {
	const bodyOffset = 24
	check(t, json.NewDecoder(bytes.NewReader(readFile(t, filepath.Join(disk, "label"))[bodyOffset:])).Decode(&l))
	return l
}

// mirrors returns the copies of the first segment of a log.
func (l label) mirrors(log logLabel) (slots []strip) {
	for place := range slices.Chunk(log.Segments[1:][:5*log.Segments[0]], 5) {
		for _, m := range l.Members {
			if m.Number == place[0] {
				slot := int64(place[1]) | int64(place[2])<<8
				slots = append(slots, strip{filepath.Join(m.Path, "slots.0"), slot * slotSize})
			}
		}
	}
	return slots
}

// salvage expects the array to be refused, and mounts what is left of it until
// inspect returns. Nothing may be written to the disks.
func (a *array) salvage(inspect func()) {
	a.t.Helper()
	a.remove(a.path("index"))
	a.refuses(exitLost, "mount", a.disks, a.point).complains("-o ro,salvage")
	a.refuses(exitLost, "check", a.disks).complains("-o ro,salvage")
	a.refuses(exitUsage, "mount", "-o", "salvage", a.disks, a.point).complains("-o ro,salvage")
	before := describeTree(a.t, a.disks[len(a.disks)-1], stamps)
	a.mount("-o", "ro,salvage")
	a.status(exitLost)
	wantErrno(a.t, "a change", os.Mkdir(a.file("dir"), 0o755), syscall.EROFS)
	inspect()
	a.unmount()
	wantSameTree(a.t, describeTree(a.t, a.disks[len(a.disks)-1], stamps), before)
}

func TestSalvageWithOneDiskTooFew(t *testing.T) {
	forEach(t, []layout{scode6, twotone8}, func(t *testing.T, l layout, a *array) {
		size := a.fill(l, 2)
		a.mount()
		writeFile(t, a.file("note"), "in the journal")
		a.unmount()
		// Keep a mirror of each log, or there would be no names to find.
		found := readLabel(t, a.disks[0])
		kept := []string{filepath.Dir(found.mirrors(found.Journal)[0].file), filepath.Dir(found.mirrors(found.Checkpoint)[0].file)}
		a.disks = without(a.disks, a.remove(without(a.disks, kept)[:l.parity+1]...))

		a.salvage(func() {
			wantFile(t, a.file("note"), "in the journal")
			if lost := sumOf(unreadable(t, a, "data", size, 160*kib)); lost == 0 || lost == size {
				t.Errorf("%d of %d bytes cannot be read", lost, size)
			}
		})
	})
}

func TestSalvageWithoutAJournalRecord(t *testing.T) {
	t.Parallel()
	a := newArray(t, 6)
	a.ruined = true
	const size = 5 * mib
	a.mount()
	writeNoise(t, a.file("before"), size)
	a.unmount()
	victim := readLabel(t, a.disks[0]).Tail.Block
	a.mount()
	check(t, errors.Join(os.Mkdir(a.file("nameless"), 0o755), syncAll(a)))
	writeNoise(t, a.file("nameless/inner"), size)
	writeNoise(t, a.file("after"), size)
	a.unmount()
	found := readLabel(t, a.disks[0])
	mirror := victim / (1 + stripBlocks) * (1 + 3*5)
	for _, slot := range found.mirrors(logLabel{found.Journal.Segments[mirror:]}) {
		slot.flip(t, victim%(1+stripBlocks))
	}

	a.salvage(func() {
		inner, err := filepath.Glob(a.file("lost+found/#*/inner"))
		if err != nil || len(inner) != 1 {
			t.Fatalf("lost+found holds %v (%v)", inner, err)
		}
		for _, path := range append(inner, a.file("before"), a.file("after")) {
			wantNoise(t, path, size)
		}
	})
}

func TestSalvageWithoutACheckpointBlock(t *testing.T) {
	t.Parallel()
	a := newArray(t, 6)
	a.ruined = true
	// The xattrs fill the journal until there is a checkpoint. Its first megabyte,
	// which is then lost, holds all other records.
	const files, size = 20, 200 * kib
	a.mount()
	for i := range files {
		writeNoise(t, a.file(fmt.Sprint("old", i)), size)
	}
	first := readLabel(t, a.disks[0]).Checkpoint
	writeFile(t, a.file("churn"), "")
	waitFor(t, "a checkpoint", func() bool {
		for i := range 32 {
			check(t, syscall.Setxattr(a.file("churn"), fmt.Sprint("user.", i), make([]byte, 60*kib), 0))
		}
		check(t, syncAll(a))
		return !bytes.Equal(readLabel(t, a.disks[0]).Checkpoint.Segments, first.Segments)
	})
	for i := range files / 2 { // which puts their inodes in the journal, but not their extents
		check(t, os.Chmod(a.file(fmt.Sprint("old", i)), 0o600))
	}
	writeNoise(t, a.file("new"), 5*mib)
	a.unmount()
	found := readLabel(t, a.disks[0])
	for _, slot := range found.mirrors(found.Checkpoint) {
		slot.flip(t, 1)
	}

	a.salvage(func() {
		if lost := sumOf(unreadable(t, a, "new", 5*mib, 64*kib)); lost == 5*mib {
			t.Error("nothing can be read of a file that is newer than the checkpoint")
		}
		nameless := describeTree(t, a.file("lost+found"), func(path string, info fs.FileInfo) (string, error) {
			if info.Size() > 0 {
				wantErrno(t, "reading a file without its extents", errorOf(hashFile(path)), syscall.EIO)
			}
			return "", nil
		})
		if len(nameless) < files/2 {
			t.Errorf("lost+found holds only %v", nameless)
		}
	})
}
