package integration

import (
	"errors"
	"os"
	"slices"
	"syscall"
	"testing"
	"time"
)

// pause stops the server for a while, as a suspend would.
func (s *server) pause(length time.Duration) {
	s.signal(syscall.SIGSTOP)
	time.Sleep(length)
	s.signal(syscall.SIGCONT)
}

func TestAPauseOfTheServerFailsNoDisk(t *testing.T) {
	t.Parallel()
	a, bay, drives := newShell(t).newBayArray(scode6)
	a.mount(withShortTimeout...)
	size := scode6.stripes(3)
	source := a.path("data")
	writeNoise(t, source, size)
	for _, d := range drives {
		d.set(hangs)
	}
	writer := a.start("dd", "if="+source, "of="+a.file("data"), "bs=1M", "conv=fsync")
	waitFor(t, "a call to a disk", func() bool {
		return slices.ContainsFunc(drives, func(d *drive) bool { return d.count().waiting > 0 })
	})
	a.server.pause(shortTimeout + time.Second)
	time.Sleep(shortTimeout / 5) // for the server to find the call still under way
	for _, d := range drives {
		d.set(sound)
	}

	r := writer()
	wantNeverFailed(a, bay, drives...)
	if r.code != exitOK {
		bay.blame("the writer failed:\n%s", r)
		a.waitUntilHealthy()
		writeNoise(t, a.file("data"), size)
	}
	for _, disk := range a.waitUntilHealthy().Disks {
		if disk.IOErrors > 0 {
			bay.blame("a sound disk is %+v", disk)
		}
	}
	wantToSurviveLosing(t, a, a.disks[:2], size)
}

// Each reset outlasts a look for the disks. A server that doubled its pause at each
// look would make the last one outlast the test's patience.
func TestDisksAreTakenBackAfterEveryControllerReset(t *testing.T) {
	t.Parallel()
	a, _, drives := newShell(t).newBayArray(scode6)
	size, behind := a.fill(scode6, 3), drives[:4]
	a.mount()
	for range 5 {
		for _, d := range behind {
			d.set(failsAll)
		}
		wantErrno(t, "an fsync", errors.Join(os.WriteFile(a.file("note"), []byte("refused"), 0o644), syncAll(a)), syscall.EIO)
		a.waitUntil("the array to fail", func(s status) bool { return s.State == "failed" })
		looks := func() (opens int) {
			for _, d := range behind {
				opens += d.count().opens
			}
			return opens
		}
		before := looks()
		waitFor(t, "a look for the disks", func() bool { return looks() > before })
		time.Sleep(200 * time.Millisecond) // for it to fail

		for _, d := range behind {
			d.set(sound)
		}
		s := a.waitUntilHealthy()
		if s.CanLose != 2 || slices.ContainsFunc(s.Disks, func(d diskStatus) bool { return d.Sick }) {
			t.Fatalf("the status is %+v", s)
		}
		writeNoise(t, a.file("acknowledged"), 100*kib)
	}
	wantToSurviveLosing(t, a, a.disks[4:], size)
	wantNoise(t, a.file("acknowledged"), 100*kib)
}

// No single outage is as long as spare_delay, since the disk's label can always be read.
func TestASpareReplacesADiskThatReadsButCannotWrite(t *testing.T) {
	t.Parallel()
	a, bay, drives := newShell(t).newBayArray(scode6)
	size, sick := a.fill(scode6, 4), drives[0]
	a.mount()
	sick.set(refusesWrites)
	writeNoise(t, a.file("later"), size)
	s := a.waitUntil("the disk to be called sick", func(s status) bool { return s.disk(sick.path).Sick })
	wantEqual(t, "can_lose", s.CanLose, 1)

	spare := bay.insert("spare")
	a.sxfs("disk", "add", "--spare", a.point, spare.path).exits(exitOK)
	a.disks = append(a.disks[1:], spare.path)
	s = a.waitUntil("the spare to take over", func(s status) bool { return s.State == "healthy" && len(s.Disks) == 6 })
	if s.CanLose != 2 || !slices.Equal(s.disksIn("online"), a.disks) {
		t.Errorf("the status is %+v", s)
	}
	wantToSurviveLosing(t, a, a.disks[:2], size)
	wantNoise(t, a.file("later"), size)
}
