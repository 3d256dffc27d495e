package integration

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"sync"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// halfNoise returns bytes that compress to about a half.
func halfNoise(seed string, size int64) []byte {
	data := make([]byte, size)
	_, _ = io.ReadFull(noise(seed), data) // which cannot fail
	for i := range data {
		data[i] &= 0x0f
	}
	return data
}

type compressionStatus struct {
	Compression string  `json:"compression"`
	Ratio       float64 `json:"compression_ratio"`
}

func (a *array) compression() compressionStatus {
	return decode[compressionStatus](a.sxfs("status", "--json", a.name()).exits(exitOK))
}

// percentStored is what du says of a file, over its size.
func percentStored(t *testing.T, path string) int64 {
	var stat unix.Stat_t
	check(t, unix.Stat(path, &stat))
	return stat.Blocks * 512 * 100 / stat.Size
}

func TestCompressionIsSetOnAMountAndDefragFollowsIt(t *testing.T) {
	t.Parallel()
	a := newArray(t, 3)
	a.mount()
	old := map[string][]byte{"large": halfNoise("large", 5*mib), "small": halfNoise("small", 20*kib)}
	for name, data := range old {
		check(t, os.WriteFile(a.file(name), data, 0o644))
	}
	wantStored := func(least, most int64) {
		t.Helper()
		for name, data := range old {
			if percent := percentStored(t, a.file(name)); percent < least || percent > most {
				t.Errorf("%s takes %d%% of its size", name, percent)
			}
			wantFile(t, a.file(name), string(data))
		}
	}
	for _, bad := range []string{"", "lz4", "zstd:0", "zstd:20", "zstd:fast"} {
		a.sxfs("set", a.point, "compress="+bad).exits(exitUsage).complains("use ")
		a.sxfs("create", "--compress="+bad, a.paths("new", 3)).exits(exitUsage)
	}
	a.sxfs("set", a.point, "compress=none").exits(exitOK)
	if bytes.Contains(readFile(t, a.path("d0", "label")), []byte(`"features"`)) {
		t.Error("the array has a feature that nobody asked for")
	}
	wantEqual(t, "the compression", a.compression(), compressionStatus{"none", 1})

	a.sxfs("set", a.point, "compress=zstd:3").exits(exitOK).complains("earlier releases")
	wantStored(100, 100)
	before := describeTree(t, a.point, stamps)
	a.sxfs("defrag", a.point).exits(exitOK).prints("defragmented 2")
	wantStored(50, 58)
	a.sxfs("defrag", a.point).exits(exitOK).prints("defragmented 0")
	a.sxfs("map", a.file("large")).exits(exitOK)
	a.remount()
	wantStored(50, 58)
	wantSameTree(t, describeTree(t, a.point, stamps), before)
	if c := a.compression(); c.Compression != "zstd:3" || c.Ratio < 1.7 || c.Ratio > 2.01 {
		t.Errorf("the status has %+v", c)
	}
	a.sxfs("status", a.point).prints(fmt.Sprintf("compression is zstd:3, and the ratio is %.2f", a.compression().Ratio))

	a.sxfs("snapshot", "create", a.point, "before").exits(exitOK)
	used := func() uint64 {
		var usage unix.Statfs_t
		check(t, unix.Statfs(a.point, &usage))
		return usage.Blocks - usage.Bfree
	}
	blocks := used()
	a.must("cp", "-a", a.file(".snapshots/before/large"), a.file("large"))
	wantEqual(t, "the blocks in use after restoring a file", used(), blocks)

	a.sxfs("set", a.point, "compress=none").exits(exitOK)
	a.sxfs("defrag", a.point).exits(exitOK)
	wantStored(100, 100)
	a.remount("-o", "ro")
	a.sxfs("set", a.point, "compress=zstd").exits(exitFailed).complains("read-only")
}

func TestSmallAppendsAreCompressedAndSurviveAKill(t *testing.T) {
	t.Parallel()
	a := newArray(t, 3, "--compress", "zstd")
	a.mount()
	data := halfNoise("log", 300*kib)
	appendLines := func(name string) *os.File {
		log := openFile(t, a.file(name), os.O_CREATE|os.O_WRONLY|os.O_APPEND)
		for line := range slices.Chunk(data, 200) {
			check(t, errorOf(log.Write(line)))
		}
		return log
	}
	check(t, appendLines("first").Close())
	waitFor(t, "du to show the compression", func() bool { return percentStored(t, a.file("first")) <= 58 })
	last := appendLines("last")
	check(t, last.Sync())
	a.crash()
	abandon(t, last)
	a.remove(a.disks[0])
	a.mount()
	wantFile(t, a.file("first"), string(data))
	wantFile(t, a.file("last"), string(data))
}

func TestCompressedBytesThatAreLostSpoilOnlyTheirUnits(t *testing.T) {
	t.Parallel()
	const size, piece, readers = 12 * mib, 16 * kib, 4
	a, data := newArray(t, 6, "--compress", "zstd"), halfNoise("file", size)
	a.mount()
	check(t, os.WriteFile(a.file("file"), data, 0o644))
	a.unmount()
	ruinFirstStripe(t, a.disks)
	a.mount()
	a.scrub(exitLost)
	listed := a.status(exitLost).DamagedRanges
	if sum := sumOf(listed); sum == 0 || sum > size/2 || listed[0].Path != "/file" {
		t.Fatalf("the status lists %v", listed)
	}
	file := openFile(t, a.file("file"), os.O_RDONLY|syscall.O_DIRECT)
	var all sync.WaitGroup
	for reader := range int64(readers) { // they meet in each unit
		got := pages(t, piece)
		all.Go(func() {
			for at := reader * piece; at < size; at += readers * piece {
				lost := slices.ContainsFunc(listed, func(r damagedRange) bool { return r.Offset <= at && at < r.Offset+r.Length })
				if _, err := file.ReadAt(got, at); errors.Is(err, syscall.EIO) != lost || !lost && !bytes.Equal(got, data[at:at+piece]) {
					t.Errorf("at %d the bytes are listed as lost: %t, and are wrong or give %v", at, lost, err)
				}
			}
		})
	}
	all.Wait()
	check(t, errors.Join(file.Close(), os.Remove(a.file("file"))))
	a.waitUntilHealthy()
}
