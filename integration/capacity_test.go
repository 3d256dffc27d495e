package integration

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"
)

const gib = 1 << 30

// scaled chooses a size by the flag -full.
func scaled[T any](quick, fullSize T) T {
	if *full {
		return fullSize
	}
	return quick
}

// A usage is what df shows.
type usage struct{ used, free, inodes int64 }

func usageOf(t testing.TB, path string) usage {
	t.Helper()
	var stat unix.Statfs_t
	check(t, unix.Statfs(path, &stat))
	return usage{int64(stat.Blocks-stat.Bfree) * stat.Frsize, int64(stat.Bavail) * stat.Frsize, int64(stat.Files - stat.Ffree)}
}

func (a *array) df() usage { return usageOf(a.t, a.point) }

// fillUp writes a file as writeNoise does, until there is no room, and returns its size.
func fillUp(t *testing.T, path string) int64 {
	t.Helper()
	file := openFile(t, path, os.O_CREATE|os.O_WRONLY)
	wantErrno(t, "filling "+path, copyN(file, noise(filepath.Base(path)), 1<<50), unix.ENOSPC)
	size, err := file.Seek(0, io.SeekCurrent)
	check(t, errors.Join(err, file.Sync(), file.Close()))
	return size
}

// wantHonestDf fills the array, and returns how much fitted.
func wantHonestDf(t *testing.T, a *array, name string) int64 {
	t.Helper()
	promised := a.df().free
	fitted := fillUp(t, a.file(name))
	t.Logf("df showed %d MiB free, and %d MiB fitted", promised/mib, fitted/mib)
	if max(promised-fitted, fitted-promised) > fitted/20 || a.df().free > fitted/20 {
		t.Errorf("df showed %d bytes free, %d fitted, and now it shows %d", promised, fitted, a.df().free)
	}
	return fitted
}

func TestSpaceIsMostlyUsable(t *testing.T) {
	t.Parallel()
	for diskSize, want := range map[int64]float64{512 * mib: 0.85, 2 * gib: 0.90} {
		t.Run(fmt.Sprint(diskSize/mib, "MiB"), func(t *testing.T) {
			a := newArray(t, 6, "--disk-size", fmt.Sprint(diskSize))
			a.mount()
			usable := a.df().free
			if *full {
				usable = wantHonestDf(t, a, "filler")
			}
			share := float64(usable) / float64(4*diskSize)
			if t.Logf("%.1f%% of k/n of the raw space is usable", 100*share); share < want {
				t.Errorf("want at least %.0f%%", 100*want)
			}
		})
	}
}

// wantFullArrayToWork expects of a full array, whose file "filler" has a size,
// that it refuses only what needs room.
func wantFullArrayToWork(t *testing.T, a *array, size int64) {
	t.Helper()
	const small = 10_000
	var err error
	files := 0
	for ; err == nil; files++ {
		err = os.WriteFile(a.file(fmt.Sprint("small", files)), make([]byte, small), 0o644)
	}
	wantErrno(t, "writing small files", err, unix.ENOSPC)
	a.must("sync", a.point)
	state := a.status(exitOK)

	a.remount()
	wantNoise(t, a.file("filler"), size)
	for i := range files - 1 {
		wantFile(t, a.file(fmt.Sprint("small", i)), string(make([]byte, small)))
	}
	a.script(a.shell, "mv filler moved; chmod 600 moved; mv moved filler; rm -f small*").exits(0)
	check(t, os.Truncate(a.file("filler"), size/2))
	writeNoise(t, a.file("next"), size/8)
	a.remount()
	wantNoise(t, a.file("filler"), size/2)
	wantNoise(t, a.file("next"), size/8)
	for _, disk := range append(state.Disks, a.status(exitOK).Disks...) {
		wantEqual(t, "the I/O errors of "+disk.Path, disk.IOErrors, 0)
	}
	wantEqual(t, "what a scrub repairs", a.scrub(exitOK).Repaired, 0)
}

func TestSpaceRunsOutCleanly(t *testing.T) {
	t.Parallel()
	a := newArray(t, 6, "--disk-size", "64M")
	a.mount()
	wantFullArrayToWork(t, a, wantHonestDf(t, a, "filler"))
}

func TestSpaceRunsOutCleanlyWhenDegraded(t *testing.T) {
	t.Parallel()
	a := newArray(t, 6, "--disk-size", "64M")
	a.remove(a.disks[:2]...)
	a.mount()
	size := wantHonestDf(t, a, "filler")
	a.remount()
	wantNoise(t, a.file("filler"), size)
	check(t, os.Remove(a.file("filler")))
	writeNoise(t, a.file("next"), size/2)
	wantEqual(t, "the disks online", len(a.status(exitDegraded).disksIn("online")), 4)
}

// newArrayOnOneFilesystem makes six directories on a small ext4 of their own.
func newArrayOnOneFilesystem(t *testing.T) (a *array, backing string) {
	needRoot(t)
	t.Parallel()
	s := newShell(t)
	image := s.images("backing", 1, 512*mib)
	backing = s.mkdir("backing")
	s.must("mkfs.ext4", "-q", "-b", "4096", image)
	s.must("mount", "-o", "loop", image, backing)
	t.Cleanup(func() { s.must("umount", "--lazy", backing) })
	a = s.create(s.paths("backing/d", 6))
	a.mount()
	return a, backing
}

func TestAsRootSpaceOfASharedFilesystemCountsOnce(t *testing.T) {
	a, _ := newArrayOnOneFilesystem(t)
	wantFullArrayToWork(t, a, wantHonestDf(t, a, "filler"))
}

func TestAsRootSpaceTakenByAnotherProgram(t *testing.T) {
	a, backing := newArrayOnOneFilesystem(t)
	file := openFile(t, a.file("filler"), os.O_CREATE|os.O_WRONLY)
	data := noise("filler")
	check(t, copyN(file, data, 50*mib)) // accepted, but not yet synced
	fillUp(t, backing+"/other")

	wantErrno(t, "writing on", copyN(file, data, 1<<50), unix.ENOSPC)
	check(t, errors.Join(file.Sync(), file.Close()))
	wantFullArrayToWork(t, a, int64(statOf(t, file.Name()).Size))

	check(t, os.Remove(backing+"/other"))
	waitFor(t, "df to show the room", func() bool { return a.df().free > 100*mib })
	writeNoise(t, a.file("last"), 90*mib)
}

// journalBytes is what the journal of a 4+2 array takes, by the label of one disk.
func journalBytes(t *testing.T, disk string) int64 {
	const bodyOffset, mirrors, segmentSize = 24, 3, 1 + 3*5
	var label struct{ Journal struct{ Segments []byte } }
	check(t, json.NewDecoder(bytes.NewReader(readFile(t, filepath.Join(disk, "label"))[bodyOffset:])).Decode(&label))
	return int64(len(label.Journal.Segments)/segmentSize) * mirrors * slotSize
}

func TestSpaceOfSmallFiles(t *testing.T) {
	t.Parallel()
	files := scaled(20_000, 100_000)
	a := newArray(t, 6)
	a.mount()
	data := noise("small")
	for i := range files {
		dir := a.file(fmt.Sprint("dir", i/1000))
		if i%1000 == 0 {
			check(t, os.Mkdir(dir, 0o755))
		}
		file, err := os.Create(fmt.Sprintf("%s/file-%06d.txt", dir, i))
		check(t, err)
		check(t, errors.Join(copyN(file, data, kib), file.Close()))
	}
	a.unmount()
	used := -journalBytes(t, a.disks[0])
	for _, disk := range a.status(exitOK).Disks {
		used += disk.UsedBytes
	}
	ratio := float64(used) / float64(files*kib)
	if t.Logf("%d files take %.2f times their size", files, ratio); ratio >= 3 {
		t.Error("want under 3")
	}
}
