package integration

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
)

// What these tests need to know of docs/format.md.
const (
	blockSize   = 4 * kib
	stripBlocks = 240 // after the header block
	slotSize    = (1 + stripBlocks) * blockSize
	stripMagic  = "SXFSSTRP"
)

// A strip is a place in a directory disk's file of slots.
type strip struct {
	file   string
	offset int64
}

// stripsOf finds the strips on a directory disk, in the order of their slots.
func stripsOf(t testing.TB, disk string) (strips []strip) {
	t.Helper()
	file, err := os.Open(filepath.Join(disk, "slots.0"))
	check(t, err)
	defer file.Close()
	magic := make([]byte, len(stripMagic))
	for offset := int64(0); ; offset += slotSize {
		_, err := file.ReadAt(magic, offset)
		if errors.Is(err, io.EOF) {
			return strips
		}
		check(t, err)
		if string(magic) == stripMagic {
			strips = append(strips, strip{file.Name(), offset})
		}
	}
}

// flip inverts some bytes in a block of the strip. Block 0 is the header.
func (s strip) flip(t testing.TB, block int) {
	t.Helper()
	file, err := os.OpenFile(s.file, os.O_RDWR, 0)
	check(t, err)
	defer file.Close()
	data, offset := make([]byte, 100), s.offset+int64(block)*blockSize+500
	_, err = file.ReadAt(data, offset)
	check(t, err)
	for i := range data {
		data[i] ^= 0xff
	}
	_, err = file.WriteAt(data, offset)
	check(t, errors.Join(err, file.Sync()))
}

// fill writes one file of so many stripes, unmounts, and returns its size.
func (a *array) fill(l layout, stripes int) int64 {
	a.t.Helper()
	a.mount()
	writeNoise(a.t, a.file("data"), l.stripes(stripes))
	a.unmount()
	return l.stripes(stripes)
}

// damageEveryDisk flips bytes in one to three strips of each disk, each disk in
// a block of its own, and returns the number by disk.
func damageEveryDisk(t *testing.T, a *array) map[string]int64 {
	t.Helper()
	damaged := map[string]int64{}
	for i, disk := range a.disks {
		for _, s := range stripsOf(t, disk)[i:][:1+i%3] {
			s.flip(t, 1+17*i)
			damaged[disk]++
		}
	}
	return damaged
}

// wantScrubToRepair expects a scrub to repair exactly the damage given by disk,
// and a second one to find nothing.
func wantScrubToRepair(t *testing.T, a *array, damaged map[string]int64) {
	t.Helper()
	var total int64
	for _, n := range damaged {
		total += n
	}
	if first := a.scrub(exitOK); first.Repaired != total || first.Unrecoverable != 0 {
		t.Errorf("with %d blocks damaged the scrub reports %+v", total, first)
	}
	if second := a.scrub(exitOK); second.Repaired != 0 || second.Unrecoverable != 0 || second.BytesRead == 0 {
		t.Errorf("the second scrub reports %+v", second)
	}
	for _, disk := range a.status(exitOK).Disks {
		if disk.ChecksumErrors != damaged[disk.Path] || disk.IOErrors != 0 {
			t.Errorf("with %d blocks damaged the disk's status is %+v", damaged[disk.Path], disk)
		}
	}
}

func TestReadsSeeThroughFlippedBytes(t *testing.T) {
	forEach(t, []layout{scode6, twotone8}, func(t *testing.T, l layout, a *array) {
		size := a.fill(l, 12)
		damageEveryDisk(t, a)
		a.mount("-o", "ro")
		wantNoise(t, a.file("data"), size)
		a.remount()
		wantNoise(t, a.file("data"), size)
		a.scrub(exitOK)
		if second := a.scrub(exitOK); second.Repaired != 0 {
			t.Errorf("the second scrub reports %+v", second)
		}
	})
}

func TestScrubRepairsFlippedBytes(t *testing.T) {
	forEach(t, []layout{scode6, twotone8}, func(t *testing.T, l layout, a *array) {
		size := a.fill(l, 12)
		damaged := damageEveryDisk(t, a)
		a.mount()
		wantScrubToRepair(t, a, damaged)

		a.unmount()
		a.remove(a.disks[:l.parity]...) // so that the repaired strips are needed
		a.mount()
		wantNoise(t, a.file("data"), size)
	})
}

func TestScrubRepairsUnmountedDisks(t *testing.T) {
	forEach(t, []layout{scode7}, func(t *testing.T, l layout, a *array) {
		a.fill(l, 12)
		wantScrubToRepair(t, a, damageEveryDisk(t, a))
	})
}

// With all of a stripe's headers ruined, no checksum can tell which column is
// bad. The code's single-error correction has to locate it, and mend it.
func TestSingleErrorCorrectionNeedsNoChecksums(t *testing.T) {
	forEach(t, []layout{scode6, twotone8}, func(t *testing.T, l layout, a *array) {
		size := a.fill(l, l.disks+1)
		damaged := map[string]int64{}
		for i, disk := range a.disks {
			strips := stripsOf(t, disk)
			for _, s := range strips {
				s.flip(t, 0)
			}
			strips[i].flip(t, 100) // each disk is the guilty one in one stripe
			damaged[disk] = int64(len(strips) + 1)
		}
		a.mount()
		wantScrubToRepair(t, a, damaged)
		if !strings.Contains(a.server.log(), "blocks=2 recovered=true by_single_error_correction=true") {
			t.Error("the log does not credit the single-error correction")
		}

		a.unmount()
		a.remove(a.disks[:l.parity]...)
		a.mount()
		wantNoise(t, a.file("data"), size)
	})
}

func TestDamageBeyondRepairIsAnErrorAndIsNamed(t *testing.T) {
	forEach(t, []layout{scode6}, func(t *testing.T, l layout, a *array) {
		const name = "two\nlines"
		a.mount()
		writeNoise(t, a.file(name), l.stripes(3))
		writeNoise(t, a.file("spared"), l.stripes(2))
		a.unmount()
		ruinFirstStripe(t, a.disks)

		a.mount()
		if _, err := hashFile(a.file(name)); !errors.Is(err, syscall.EIO) {
			t.Errorf("reading the damaged file gives %v, want EIO", err)
		}
		wantNoise(t, a.file("spared"), l.stripes(2))
		if r := a.scrub(exitLost); r.Unrecoverable == 0 || !slices.Equal(r.DamagedFiles, []string{"/" + name}) {
			t.Errorf("the scrub reports %+v", r)
		}
		a.sxfs("status", a.point).exits(exitLost).prints(`/two\nlines`)

		check(t, os.Remove(a.file(name)))
		a.remount()
		a.scrub(exitOK)
	})
}
