package integration

import (
	"os"
	"syscall"
	"testing"
)

func TestLargeFilesTakeLittleMoreThanTheirShare(t *testing.T) {
	forEach(t, []layout{scode6, scode7, twotone8, twotone14}, func(t *testing.T, l layout, a *array) {
		const size = 256 * mib
		a.mount()
		reserve := allocated(t, a.disks)
		writeNoise(t, a.file("large"), size)
		a.unmount()

		ratio := float64(allocated(t, a.disks)-reserve) / (size * float64(l.disks) / float64(l.data()))
		t.Logf("the file takes %.3f of n/k times its size, beyond a reserve of %d MiB a disk", ratio, reserve/int64(l.disks)/mib)
		if ratio > 1.05 {
			t.Errorf("the file takes %.3f of n/k times its size, want at most 1.05", ratio)
		}
	})
}

func TestRemovingAFileFreesItsSpace(t *testing.T) {
	forEach(t, []layout{scode6}, func(t *testing.T, l layout, a *array) {
		a.mount()
		empty, slack := allocated(t, a.disks), int64(2*l.disks*slotSize)
		writeNoise(t, a.file("large"), l.stripes(24))
		if grown := allocated(t, a.disks) - empty; grown < l.stripes(24) {
			t.Fatalf("the disks grew by only %d bytes", grown)
		}
		check(t, os.Remove(a.file("large")))
		waitFor(t, "the disks to shrink", func() bool { return allocated(t, a.disks) <= empty+slack })
	})
}

func TestAFullArraySaysSoAndRecovers(t *testing.T) {
	t.Parallel()
	a := newArray(t, 6, "--disk-size", "80M")
	a.mount()
	free := func() int64 {
		var stat syscall.Statfs_t
		check(t, syscall.Statfs(a.point, &stat))
		return int64(stat.Bavail) * stat.Frsize
	}
	room := free()
	if room < 40*mib || room > 4*80*mib {
		t.Fatalf("statfs gives %d bytes free on four data disks of 80 MiB", room)
	}
	a.run("dd", "if=/dev/zero", "of="+a.file("filler"), "bs=1M", "count=400").exits(1).complains("No space left")
	a.status(exitOK)
	for _, disk := range a.disks {
		if used := allocated(t, []string{disk}); used > 80*mib {
			t.Errorf("%s takes %d bytes, more than --disk-size", disk, used)
		}
	}

	check(t, os.Remove(a.file("filler")))
	waitFor(t, "the space to come back", func() bool { return free() > room*3/4 })
	writeNoise(t, a.file("next"), room/2)
	a.remount()
	wantNoise(t, a.file("next"), room/2)
}

// BenchmarkMemory streams 10 GiB in and out, and reports the server's peak
// resident memory. It needs 16 GiB of space in the temporary directory.
func BenchmarkMemory(b *testing.B) {
	const size, limit = 10 << 30, 512 * mib
	a := newArray(b, 6)
	var peak int64
	for b.Loop() {
		for _, stream := range []func(testing.TB, string, int64){writeNoise, wantNoise} {
			a.mount()
			stream(b, a.file("large"), size)
			peak = max(peak, a.server.counter("status", "VmHWM")*kib)
			a.unmount()
		}
	}
	b.ReportMetric(float64(peak)/mib, "peak-RSS-MiB")
	if peak >= limit {
		b.Errorf("the server's memory peaked at %d MiB, want under %d", peak/mib, limit/mib)
	}
}
