package integration

import (
	"errors"
	"os"
	"slices"
	"syscall"
	"testing"
	"time"
)

// wantToSurviveLosing expects the file "data" to need neither some disks nor the index.
func wantToSurviveLosing(t *testing.T, a *array, disks []string, size int64) {
	t.Helper()
	a.unmount()
	a.remove(a.path("index"))
	a.disks = without(a.disks, disks)
	a.mount()
	wantNoise(t, a.file("data"), size)
}

func TestALostDiskIsRebuiltAfterTheDelay(t *testing.T) {
	t.Parallel()
	for name, flags := range map[string][]string{"onto a spare": {"--spare", "extra"}, "into free space": {"--width", "6", "extra"}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newShell(t)
			a := s.create(s.paths("d", 6), flags...)
			a.disks = append(a.disks, s.path("extra"))
			size := a.fill(scode6, 7)

			const delay = 3 * time.Second
			a.mount("-o", "spare_delay="+delay.String())
			lostAt := time.Now()
			lost := a.remove(a.disks[0])
			a.waitUntil("the loss to show", func(s status) bool { return !slices.Contains(s.disksIn("online"), lost[0]) })
			healed := a.waitUntilHealthy()
			if early := delay - time.Since(lostAt); early > 0 { // which no slowness can cause
				t.Errorf("the disk was rebuilt %v before the delay was over", early)
			}
			a.disks = without(a.disks, lost)
			if len(healed.Disks) != 6 || len(healed.disksIn("online")) != 6 || healed.CanLose != 2 {
				t.Errorf("the status is %+v", healed)
			}
			wantToSurviveLosing(t, a, a.disks[:2], size)
		})
	}
}

func TestALooseCableCostsNoSpare(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	spare := s.path("spare")
	a := s.create(s.paths("d", 6), "--spare", spare)
	a.disks = append(a.disks, spare)
	a.mount()
	plugIn := a.unplug(a.disks[0])
	size := scode6.stripes(5)
	writeNoise(t, a.file("data"), size)
	failed := a.status(exitDegraded).disk(a.disks[0])

	plugIn()
	wantEqual(t, "the spare", a.waitUntilHealthy().disk(spare).State, "spare")
	a.remount()
	if back := a.status(exitOK).disk(a.disks[0]); failed.IOErrors == 0 || back.IOErrors < failed.IOErrors {
		t.Errorf("the disk was %+v, and after a remount is %+v", failed, back)
	}

	a.unmount()
	a.remove(a.disks[1:3]...)
	a.mount("-o", "spare_delay=0")
	a.waitUntil("the spare to take over", func(s status) bool { return s.CanLose == 1 })
	wantNoise(t, a.file("data"), size)
}

func TestOneFailureTooManyIsUndoneWhenTheDisksReturn(t *testing.T) {
	t.Parallel()
	for _, when := range []string{"mounted", "unmounted"} {
		t.Run(when, func(t *testing.T) {
			t.Parallel()
			a := newArray(t, 6)
			size := a.fill(scode6, 4)
			a.mount()
			writeNoise(t, a.file("acknowledged"), 100*kib)
			plugIn := a.unplug(a.disks[:3]...)
			a.waitUntil("the losses to show", func(s status) bool { return len(s.disksIn("failed")) == 3 })
			wantErrno(t, "reading", errorOf(hashFile(a.file("data"))), syscall.EIO)
			wantErrno(t, "a change", os.Mkdir(a.file("dir"), 0o755), syscall.EIO)
			a.sxfs("status", a.point).exits(exitLost).prints("Attach at least 1 of the lost disks")

			if when == "mounted" {
				plugIn()
			} else {
				a.unmount()
				plugIn()
				a.mount()
			}
			if s := a.waitUntilHealthy(); s.CanLose != 2 || len(s.DamagedFiles) > 0 {
				t.Errorf("the status is %+v", s)
			}
			wantNoise(t, a.file("data"), size)
			check(t, errors.Join(os.Mkdir(a.file("dir"), 0o755), syncAll(a)))
			wantToSurviveLosing(t, a, a.disks[4:], size)
			wantNoise(t, a.file("acknowledged"), 100*kib)
		})
	}
}

// syncAll commits every change to a mounted array.
func syncAll(a *array) error {
	root, err := os.Open(a.point)
	if err != nil {
		return err
	}
	return errors.Join(root.Sync(), root.Close())
}
