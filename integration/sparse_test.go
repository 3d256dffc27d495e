package integration

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// eachData visits the parts of a file that are not holes.
func eachData(file *os.File, visit func(start, end int64) error) error {
	for end := int64(0); ; {
		start, err := file.Seek(end, unix.SEEK_DATA)
		if errors.Is(err, unix.ENXIO) {
			return nil
		}
		if err == nil {
			end, err = file.Seek(start, unix.SEEK_HOLE)
		}
		if err == nil {
			err = visit(start, end)
		}
		if err != nil {
			return err
		}
	}
}

// dataRanges lists those parts, in blocks.
func dataRanges(t *testing.T, file *os.File) string {
	t.Helper()
	var ranges []string
	check(t, eachData(file, func(start, end int64) error {
		ranges = append(ranges, fmt.Sprintf("%g-%g", float64(start)/blockSize, float64(end)/blockSize))
		return nil
	}))
	return strings.Join(ranges, " ")
}

func blocksOf(letter string, n int) string { return strings.Repeat(letter, n*blockSize) }

func TestSparseFiles(t *testing.T) {
	forEachCache(t, func(t *testing.T, a *array, _ string) {
		file := openFile(t, a.file("file"), os.O_CREATE|os.O_RDWR)
		want := func(ranges string, stored, size uint64) {
			t.Helper()
			wantEqual(t, "the data", dataRanges(t, file), ranges)
			stat := statOf(t, file.Name())
			wantEqual(t, "st_blocks", stat.Blocks, stored*blockSize/512)
			wantEqual(t, "the size", stat.Size, size*blockSize)
		}
		allocate := func(mode uint32, start, length int64) error {
			return unix.Fallocate(fdOf(file), mode, start*blockSize, length*blockSize)
		}
		writeAt(t, file, blocksOf("a", 10), 10*blockSize)
		writeAt(t, file, blocksOf("b", 2), 30*blockSize)
		check(t, file.Sync())
		want("10-20 30-32", 12, 32)
		check(t, allocate(unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, 12, 3))
		want("10-12 15-20 30-32", 9, 32)
		check(t, allocate(unix.FALLOC_FL_ZERO_RANGE, 31, 9))
		want("10-12 15-20 30-31", 8, 40)
		check(t, allocate(unix.FALLOC_FL_KEEP_SIZE, 0, 100))
		want("10-12 15-20 30-31", 8, 40)
		check(t, allocate(0, 0, 50))
		wantErrno(t, "allocating more than fits", allocate(0, 0, 1<<40), unix.ENOSPC)
		wantErrno(t, "collapsing a range", allocate(unix.FALLOC_FL_COLLAPSE_RANGE, 0, 1), unix.EOPNOTSUPP)

		check(t, file.Close())
		a.remount()
		file = openFile(t, file.Name(), os.O_RDONLY)
		want("10-12 15-20 30-31", 8, 50)
		const hole = "\x00"
		wantFile(t, file.Name(), blocksOf(hole, 10)+blocksOf("a", 2)+blocksOf(hole, 3)+blocksOf("a", 5)+
			blocksOf(hole, 10)+blocksOf("b", 1)+blocksOf(hole, 19))
	})
}

// cp and tar skip what lseek calls a hole, so that must not hide dirty pages.
func TestDataInTheKernelsCacheIsNoHole(t *testing.T) {
	forEachCache(t, func(t *testing.T, a *array, _ string) {
		file := openFile(t, a.file("file"), os.O_CREATE|os.O_RDWR)
		check(t, file.Truncate(16*blockSize))
		mapped := mapShared(t, file, 16*blockSize)
		defer func() { check(t, unix.Munmap(mapped)) }()
		writeAt(t, file, blocksOf("a", 1), 0)
		check(t, file.Sync())
		copy(mapped[blockSize:], blocksOf("b", 2))
		copy(mapped[8*blockSize:], blocksOf("c", 1))
		writeAt(t, file, blocksOf("d", 2), 20*blockSize)
		wantEqual(t, "the data", dataRanges(t, file), "0-3 8-9 20-22")

		copy(mapped[12*blockSize:], "e")
		a.must("cp", file.Name(), "copy")
		a.must("cmp", file.Name(), "copy")
	})
}

func TestCopiesShareSpaceAndStayIndependent(t *testing.T) {
	t.Parallel()
	size := scaled[int64](48*mib, 10*gib)
	a := newArray(t, 6)
	a.mount()
	a.mkdir("mnt/copy")
	original, duplicate := a.file("large"), a.file("copy/large")
	writeNoise(t, original, size)

	before, start := allocated(t, a.disks), time.Now()
	a.must("cp", "--reflink=auto", original, duplicate)
	a.must("sync", duplicate)
	took, grown := time.Since(start), allocated(t, a.disks)-before
	t.Logf("copying %d MiB took %v and %d KiB", size/mib, took, grown/kib)
	if grown > scode6.stripes(2) || a.df().used > size+mib {
		t.Errorf("the disks grew by %d bytes, and df shows %d used", grown, a.df().used)
	}

	a.must("dd", "if=/dev/zero", "of="+original, "bs=1M", "seek=5", "count=3", "conv=notrunc")
	a.must("cmp", "-n", "3M", "-i", "5M:0", original, "/dev/zero")
	a.remount()
	a.must("cmp", "-n", "5M", original, duplicate)
	check(t, os.Remove(original))
	a.remount()
	wantNoise(t, duplicate, size)
	check(t, os.Remove(duplicate))
	waitFor(t, "the space to come back", func() bool { return a.df().used == 0 })
}
