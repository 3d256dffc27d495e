package integration

import (
	"os"
	"slices"
	"sync"
	"syscall"
	"testing"
)

// With a timeout that no test outlasts, whatever waited for the disk would hang.
func TestReadsAndStatusGoAroundADiskThatHangs(t *testing.T) {
	a, disk := newStallingArray(t, scode6.disks)
	size := a.fill(scode6, 6)
	a.mount("-o", "disk_timeout=1d")
	disk.hang()
	wantNoise(t, a.file("data"), size)

	writer := a.start("dd", "if=/dev/zero", "of="+a.file("zeros"), "bs=1M", "count=64", "conv=fsync")
	waitFor(t, "the writer", func() bool {
		info, err := os.Stat(a.file("zeros"))
		return err == nil && info.Size() >= scode6.stripes(2)
	})
	for range 2 {
		wantEqual(t, "the disk", a.status(exitOK).disk(disk.path).State, "online")
	}
	a.must("df", a.point)
	a.must("dd", "if="+a.file("data"), "of=/dev/null", "bs=1M", "iflag=direct")

	disk.thaw()
	writer().exits(exitOK)
	wantEqual(t, "its I/O errors", a.status(exitOK).disk(disk.path).IOErrors, 0)
}

func TestADiskThatHangsIsFailedAndThenTakenBack(t *testing.T) {
	a, disk := newStallingArray(t, scode6.disks)
	a.mount("-o", "disk_timeout=3s")
	disk.hang()
	writeNoise(t, a.file("data"), scode6.stripes(3))
	if s := a.status(exitDegraded); !slices.Equal(s.disksIn("failed"), []string{disk.path}) || s.disk(disk.path).IOErrors == 0 {
		t.Errorf("the status is %+v", s)
	}
	a.sxfs("check", a.point).exits(exitDegraded)

	disk.thaw()
	a.waitUntilHealthy()
	wantToSurviveLosing(t, a, a.disks[1:3], scode6.stripes(3))
}

func TestForcedUnmountWhileADiskHangs(t *testing.T) {
	a, disk := newStallingArray(t, scode6.disks)
	a.mount("-o", "disk_timeout=3s,writeback")
	disk.hang()
	file := openFile(t, a.file("data"), os.O_CREATE|os.O_WRONLY)
	check(t, copyN(file, noise("data"), 5*mib))
	a.sxfs("unmount", "--force", a.point).exits(exitOK).complains("cannot exit", "stays locked")
	abandon(t, file)

	stuck := a.server
	a.disks = a.disks[1:]
	a.mount()
	wantNoise(t, a.file("data"), 5*mib)
	disk.thaw()
	check(t, stuck.wait())
}

func TestAsRootSIGTERMWhileADiskIsFrozen(t *testing.T) {
	needRoot(t)
	t.Parallel()
	s := newShell(t)
	frozen := s.newExt4("frozen", 256*mib)
	a := s.create(append(s.paths("d", 2), frozen+"/d"))
	a.mount("-o", "disk_timeout=3s")
	s.must("fsfreeze", "--freeze", frozen)
	thaw := sync.OnceFunc(func() { s.must("fsfreeze", "--unfreeze", frozen) })
	t.Cleanup(thaw)

	writeFile(t, a.file("note"), "not synced")
	a.server.signal(syscall.SIGTERM)
	a.server.waitForLog("msg=unmounted")
	a.server.waitForLog("a disk that hangs is left open")
	thaw()
	a.waitForServer()
	a.mount()
	wantFile(t, a.file("note"), "not synced")
	a.waitUntilHealthy()
}
