package integration

import (
	"slices"
	"strings"
	"testing"
)

// A conventional rebuild reads k strips for each one that it writes.
func TestRebuildOfOneDiskReadsLittle(t *testing.T) {
	forEach(t, []layout{scode6, scode7, scode12}, func(t *testing.T, l layout, a *array) {
		size := a.fill(l, 24)
		lost := a.remove(a.disks[2])
		a.mount()

		before := a.server.counter("io", "rchar")
		r := a.rebuild(lost, a.paths("new", 1))
		readByProcess := a.server.counter("io", "rchar") - before

		ratio := float64(r.BytesRead) / float64(int64(l.data())*r.BytesWritten)
		t.Logf("read %d bytes to write %d: %.3f of a conventional rebuild", r.BytesRead, r.BytesWritten, ratio)
		if ratio > 0.77 {
			t.Errorf("the rebuild read %.3f of what a conventional one reads, want at most 0.77", ratio)
		}
		// The ratio means something only if both of its counts are honest.
		if share := size / int64(l.data()); r.BytesWritten < share || r.BytesWritten > share+share/20 {
			t.Errorf("the rebuild reports %d bytes written, but the disk held %d", r.BytesWritten, share)
		}
		if readByProcess > r.BytesRead+mib {
			t.Errorf("the rebuild reports %d bytes read, but the kernel counted %d", r.BytesRead, readByProcess)
		}

		a.unmount()
		a.remove(a.disks[:l.parity]...)
		a.mount()
		wantNoise(t, a.file("data"), size)
	})
}

func TestRebuildOfUnmountedDisks(t *testing.T) {
	forEach(t, []layout{twotone8}, func(t *testing.T, l layout, a *array) {
		size := a.fill(l, 3)
		lost := a.remove(a.disks[:2]...)
		wantDegraded(t, a, lost)

		first := a.path("first")
		a.sxfs("rebuild", "--onto", first, a.disks).exits(exitDegraded).prints("sxfs rebuild --onto NEW_DISK", first)
		a.disks = append(a.disks, first)
		a.rebuild(lost, []string{a.path("second")})
		a.status(exitOK)

		a.remove(a.disks[:2]...)
		a.mount()
		wantNoise(t, a.file("data"), size)
	})
}

func TestRebuildOntoASpare(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	spare := s.path("spare")
	a := s.create(s.paths("d", 6), "--spare", spare)
	a.disks = append(a.disks, spare)
	a.fill(scode6, 2)
	if got := a.status(exitOK).disksIn("spare"); !slices.Equal(got, []string{spare}) {
		t.Errorf("the spares are %v", got)
	}
	a.rebuild(a.remove(a.disks[0]), nil)
	if got := a.status(exitOK).disksIn("online"); !slices.Contains(got, spare) {
		t.Errorf("after the rebuild the disks online are %v", got)
	}
}

func TestJobsInTheBackground(t *testing.T) {
	forEach(t, []layout{scode6}, func(t *testing.T, l layout, a *array) {
		size := a.fill(l, 24)
		a.sxfs("scrub", "--background", a.disks).exits(exitUsage).complains("mount point")
		a.remove(a.disks[0])
		a.mount()

		a.sxfs("rebuild", "--background", "--onto", a.path("no", "parent"), a.point).exits(exitFailed)
		a.disks[0] = a.path("new")
		a.sxfs("rebuild", "--background", "--onto", "new", a.point).exits(exitOK).prints("Started")
		waitFor(t, "the rebuild", func() bool { return strings.Contains(a.server.log(), "job finished") })
		a.status(exitOK)

		if !decode[map[string]bool](a.sxfs("scrub", "--background", "--json", a.point).exits(exitOK))["started"] {
			t.Error("the scrub has not started")
		}
		a.remount() // stops the scrub, if it is still running
		wantNoise(t, a.file("data"), size)
	})
}
