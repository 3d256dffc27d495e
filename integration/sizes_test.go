package integration

import (
	"fmt"
	"os"
	"testing"
)

// imagesOf makes an image of each size, in MiB.
func (s *shell) imagesOf(sizes ...int64) (paths []string) {
	for i, size := range sizes {
		paths = append(paths, s.images(fmt.Sprint("image", i, "-"), 1, size*mib)...)
	}
	return paths
}

// In both tests no disk has more than a quarter of the room, so at best stripes
// of 2+2 use all of it, and half of that is data.

func TestMixedSizesOfferAlmostAllTheirRoom(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	a := s.create(s.imagesOf(4096, 4096, 2048, 2048, 2048, 1024, 1024), "--width", "4")
	a.mount()
	share := float64(a.df().free) / (16 * gib / 2)
	if t.Logf("df offers %.1f%% of the best", 100*share); share < 0.95 || share > 1 {
		t.Error("want 95% to 100%")
	}
	wantEqual(t, "stranded_bytes", a.status(exitOK).StrandedBytes, 0)
}

func TestMixedSizesAreFilledAsDfSays(t *testing.T) {
	t.Parallel()
	const reserve = 36 // MiB a disk, which is too much of such small ones to ignore
	s := newShell(t)
	b := occupy(s.create(s.imagesOf(reserve+120, reserve+120, reserve+90, reserve+60, reserve+30, reserve+30, reserve+30), "--width", "4"), 8*mib)
	var filler int64
	b.mayBeFull = true
	b.during(2, func() { filler = wantHonestDf(t, b.array, "filler") })
	share := float64(b.df().used) / (480 * mib / 2)
	if t.Logf("files take %.1f%% of the best", 100*share); share < 0.95 {
		t.Error("want at least 95%")
	}
	b.survives(2)
	wantNoise(t, b.file("filler"), filler)
}

func TestStrandedSpaceIsNamedAndRecovered(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	disks := s.imagesOf(512, 512, 512, 512, 128)
	s.sxfs("create", disks).exits(exitOK).complains("cannot be used at width 5", "--width 4")
	b := occupy(s.create(disks, "--force"), 8*mib)
	b.sxfs("status", b.point).exits(exitOK).prints("cannot be used at width 5", "--width 4")
	if stranded := b.status(exitOK).StrandedBytes; stranded < 4*380*mib || stranded > 4*388*mib {
		t.Errorf("stranded_bytes is %d, want 384 MiB of each large disk", stranded)
	}

	before := b.df().free
	b.change(2, "reshape", "--width", "4", b.point)
	if free, stranded := b.df().free, b.status(exitOK).StrandedBytes; free < 3*before || stranded != 0 {
		t.Errorf("free space went from %d to %d, and %d is stranded", before, free, stranded)
	}
	b.survives(2)
}

// wantGrowthNoticed creates an array on disks of 64 MiB, which grow doubles.
func wantGrowthNoticed(s *shell, disks []string, grow func(i int)) {
	b := occupy(s.create(disks), 8*mib)
	before := b.df().free
	b.during(2, func() {
		for i := range disks {
			grow(i)
		}
		waitFor(s.t, "df to show the room", func() bool { return b.df().free > before+120*mib })
		writeNoise(s.t, b.file("later"), before+32*mib)
	})
	b.remount()
	wantEqual(s.t, "what a scrub repairs", b.scrub(exitOK).Repaired, 0)
	b.survives(2)
	wantNoise(s.t, b.file("later"), before+32*mib)
}

func TestImagesThatGrowAreNoticed(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	images := s.images("image", 4, 64*mib)
	wantGrowthNoticed(s, images, func(i int) { check(t, os.Truncate(images[i], 128*mib)) })
}

func TestAsRootDevicesThatGrowAreNoticed(t *testing.T) {
	needRoot(t)
	t.Parallel()
	s := newShell(t)
	images := s.images("image", 4, 64*mib)
	var devices []string
	for _, image := range images {
		devices = append(devices, loopDevices{s}.attach(image))
	}
	wantGrowthNoticed(s, devices, func(i int) {
		check(t, os.Truncate(images[i], 128*mib))
		s.must("losetup", "--set-capacity", devices[i])
	})
}
