package integration

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
)

// ruinFirstStripe damages a few blocks of it on every disk, which is beyond repair.
func ruinFirstStripe(t testing.TB, disks []string) {
	t.Helper()
	for _, disk := range disks {
		for block := 1; block <= stripBlocks; block += 20 {
			stripsOf(t, disk)[0].flip(t, block)
		}
	}
}

// unreadable reads a file that writeNoise made, piece by piece, and returns the
// ranges that give EIO. All others must be right.
func unreadable(t *testing.T, a *array, name string, size, piece int64) (ranges []damagedRange) {
	t.Helper()
	file := openFile(t, a.file(name), os.O_RDONLY|syscall.O_DIRECT)
	defer file.Close()
	data, got, want := noise(filepath.Base(name)), pages(t, int(piece)), make([]byte, piece)
	for at := int64(0); at < size; at += piece {
		check(t, errorOf(io.ReadFull(data, want)))
		_, err := file.ReadAt(got, at)
		switch last := len(ranges) - 1; {
		case err == nil && bytes.Equal(got, want):
		case !errors.Is(err, syscall.EIO):
			t.Fatalf("%s has wrong bytes at %d (%v)", name, at, err)
		case last >= 0 && ranges[last].Offset+ranges[last].Length == at:
			ranges[last].Length += piece
		default:
			ranges = append(ranges, damagedRange{"/" + name, at, piece})
		}
	}
	return ranges
}

func sumOf(ranges []damagedRange) (bytes int64) {
	for _, r := range ranges {
		bytes += r.Length
	}
	return bytes
}

func TestLostBytesAreListedUntilTheyAreReplaced(t *testing.T) {
	forEach(t, []layout{scode6, twotone8}, func(t *testing.T, l layout, a *array) {
		const small = 2 * mib
		a.mount()
		writeNoise(t, a.file("deleted"), small)
		writeNoise(t, a.file("mended"), l.stripes(2))
		a.unmount()
		ruinFirstStripe(t, a.disks)
		a.mount()
		a.scrub(exitLost)
		listed := a.status(exitLost).DamagedRanges
		wantListed := func(want []damagedRange) {
			t.Helper()
			if got := a.status(exitLost).DamagedRanges; len(want) == 0 || !slices.Equal(got, want) {
				t.Fatalf("the status lists %v, want %v", got, want)
			}
		}

		a.crash()
		a.mount()
		wantListed(listed)
		a.unmount()
		a.remove(a.path("index"))
		wantListed(listed)
		a.mount()
		inMended := unreadable(t, a, "mended", l.stripes(2), blockSize)
		wantListed(slices.Concat(unreadable(t, a, "deleted", small, blockSize), inMended))
		a.sxfs("status", a.point).prints("/deleted: bytes ", "/mended: bytes ")
		if r := decode[checkReport](a.sxfs("check", "--json", a.point).exits(exitLost)); len(r.Problems) > 0 || len(r.DamagedFiles) != 2 {
			t.Errorf("the check reports %+v", r)
		}

		check(t, os.Remove(a.file("deleted")))
		wantListed(inMended)
		backup := make([]byte, l.stripes(2))
		check(t, errorOf(io.ReadFull(noise("mended"), backup)))
		file := openFile(t, a.file("mended"), os.O_WRONLY)
		for i, r := range inMended {
			if i == len(inMended)-1 {
				wantListed(inMended[i:])
			}
			check(t, errorOf(file.WriteAt(backup[r.Offset:][:r.Length], r.Offset)))
		}
		check(t, file.Close())
		a.remount()
		wantNoise(t, a.file("mended"), l.stripes(2))
		wantEqual(t, "can_lose", a.waitUntilHealthy().CanLose, l.parity)
	})
}
