package integration

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
)

func newBusyArray(t *testing.T, disks int, size int64, createFlags ...string) *busyArray {
	t.Helper()
	t.Parallel()
	return occupy(newArray(t, disks, createFlags...), size)
}

func TestDiskAdd(t *testing.T) {
	b := newBusyArray(t, 4, 8*mib, "--disk-size", "128M")
	old, fresh, before := b.disks, b.paths("new", 2), b.df().free
	b.change(2, "disk", "add", "mnt", "new0", "--disk-size", "160M", "new1")
	b.wantDisks(slices.Concat(old, fresh)...)
	if free := b.df().free; free < before*3/2 {
		t.Errorf("free space went from %d to %d", before, free)
	}
	writeNoise(t, b.file("later"), 16*mib)
	for _, path := range fresh {
		if disk := b.status(exitOK).disk(path); disk.UsedBytes < 4*mib || disk.SizeBytes < 158*mib || disk.SizeBytes > 160*mib {
			t.Errorf("a new disk is %+v", disk)
		}
	}
	b.survives(2)
	wantNoise(t, b.file("later"), 16*mib)
}

func TestDiskAddToAFullArray(t *testing.T) {
	b := newBusyArray(t, 4, 8*mib, "--disk-size", "96M")
	b.mayBeFull = true
	filler := fillUp(t, b.file("filler"))
	held := b.df().used
	if r := b.change(2, "disk", "add", b.point, "new"); r.BytesWritten == 0 {
		t.Errorf("no strip has moved: %+v", r)
	}
	more := fillUp(t, b.file("more"))
	if t.Logf("%d MiB became %d", held/mib, (held+more)/mib); held+more < held*5/4*95/100 {
		t.Error("want 95% of what five disks hold")
	}
	b.survives(2)
	wantNoise(t, b.file("filler"), filler)
	wantNoise(t, b.file("more"), more)
}

func TestDiskAddASpare(t *testing.T) {
	b := newBusyArray(t, 4, 8*mib)
	old, spare := b.disks, b.path("spare")
	b.change(2, "disk", "add", "--spare", b.point, spare)
	wantEqual(t, "the new disk's state", b.status(exitOK).disk(spare).State, "spare")

	b.remount("-o", "spare_delay=0")
	b.remove(old[3])
	b.during(1, func() {
		b.waitUntil("the spare to take over", func(s status) bool { return s.State == "healthy" && len(s.Disks) == 4 })
	})
	b.disks = without(b.disks, old[3:])
	b.wantDisks(old[0], old[1], old[2], spare)
	b.survives(2)
}

func TestDiskReplaceAWorkingDisk(t *testing.T) {
	b := newBusyArray(t, 6, 48*mib)
	old := b.disks
	r := b.change(2, "disk", "replace", b.point, "d2", "new")
	if r.BytesWritten < 12*mib || r.BytesRead > r.BytesWritten*5/4 {
		t.Errorf("want a copy of 12 MiB, not a rebuild: %+v", r)
	}
	b.wantDisks(append(without(old, old[2:3]), b.path("new"))...)
	b.survives(2)
}

func TestDiskReplaceWithASmallerOne(t *testing.T) {
	b := newBusyArray(t, 4, 72*mib, "--disk-size", "256M")
	old, tiny, small := b.disks, b.images("tiny", 1, 64*mib), b.images("small", 1, 96*mib)
	b.declines(exitFailed, "disk", "replace", b.point, old[0], tiny).complains("too little", "sxfs disk add "+b.point)
	b.change(2, "disk", "replace", b.point, old[0], small)
	b.wantDisks(slices.Concat(old[1:], small)...)
	b.sxfs("status", b.point).prints("Notes:", "cannot be used at width 4")
	b.survives(2)
}

func TestDiskReplaceDeadOnes(t *testing.T) {
	b := newBusyArray(t, 6, 24*mib)
	old := b.disks
	id := b.status(exitOK).disk(old[4]).ID[:8]
	b.unmount()
	b.remove(old[4:]...)
	b.mount()
	b.sxfs("status", b.point).exits(exitDegraded).prints(" " + id + " ")

	wantEqual(t, "the state", b.change(1, "disk", "replace", b.point, id, "new").State, "degraded")
	b.change(2, "disk", "replace", b.point, "d5", "d5")
	b.wantDisks(append(without(old, old[4:5]), b.path("new"))...)
	b.survives(2)
}

func TestDiskRemove(t *testing.T) {
	b := newBusyArray(t, 7, 32*mib, "--width", "4")
	old := b.disks
	check(t, os.Symlink("d0", b.path("link")))
	b.change(2, "disk", "remove", b.point, "link")
	b.change(2, "disk", "remove", b.point, b.status(exitOK).disk(old[1]).ID)
	b.remove(old[:3]...)
	b.waitUntil("the loss to show", func(s status) bool { return s.CanLose == 1 })
	b.change(2, "disk", "remove", b.point, "./d2")
	b.wantDisks(old[3:]...)
	b.survives(2)
}

func TestDiskCommandsSayWhatToMountNext(t *testing.T) {
	t.Parallel()
	a := newArray(t, 4)
	a.remove(a.disks[3])
	a.mount()
	next := func(names string) string {
		return "sxfs mount " + a.dir + "/" + strings.ReplaceAll(names, " ", " "+a.dir+"/") + "\n"
	}
	a.sxfs("disk", "add", "--spare", "mnt", "spare").exits(exitOK).prints("Added 1 spare", "degraded", next("d0 d1 d2 spare mnt"))
	a.sxfs("disk", "replace", "mnt", "d3", "spare").exits(exitOK).prints("Replaced d3 with spare", "healthy", next("d0 d1 d2 spare mnt"))
	writeFile(t, a.mkdir("used")+"/file", "text")
	a.sxfs("disk", "add", "mnt", "used", "--force").exits(exitOK).prints("Added 1 disk", next("d0 d1 d2 spare used mnt"))
	a.sxfs("disk", "remove", "mnt", "d0").exits(exitOK).prints("Removed d0", next("d1 d2 spare used mnt"))
	a.disks = a.status(exitOK).disksIn("online")
}

// declines is refuses for a mounted array, whose disks may be written to at any
// time. It expects no change in its layout and members, or outside them.
func (a *array) declines(code int, args ...any) result {
	a.t.Helper()
	describe := func() tree {
		s := a.status(exitOK)
		found := describeTree(a.t, a.dir, func(path string, info os.FileInfo) (string, error) {
			if path == a.server.logPath {
				return "the log", nil
			}
			return stamps(path, info)
		}, append([]string{a.path("index")}, a.disks...)...)
		found["layout"] = layout{s.Code, s.Width, s.Parity}.String() + strings.Join(s.Notes, "; ")
		for _, disk := range s.Disks {
			found[disk.ID] = fmt.Sprint(disk.Path, disk.State, disk.Leaving)
		}
		return found
	}
	before := describe()
	r := a.sxfs(args...).exits(code)
	wantSameTree(a.t, describe(), before)
	if strings.Contains(r.stderr, "MOUNTPOINT") {
		a.t.Errorf("want the real mount point:\n%s", r)
	}
	return r
}

func TestDiskAndReshapeRefusalsChangeNothing(t *testing.T) {
	b := newBusyArray(t, 4, 40*mib, "--disk-size", "64M")
	writeFile(t, b.mkdir("used")+"/file", "text")
	check(t, os.Symlink("mnt", b.path("link")))

	b.declines(exitFailed, "disk", "add", "d0", "new").complains("not an sxfs mount point")
	b.declines(exitFailed, "disk", "add", "mnt", "mnt/new").complains("under the mount point")
	b.declines(exitFailed, "disk", "add", "mnt", "new", "used").complains("used", "--force")
	b.declines(exitFailed, "disk", "add", "--force", "mnt", "d1").complains("d1")
	b.declines(exitUsage, "disk", "add", "--disk-size", "1M", "mnt", "new").complains("64 MiB")
	b.declines(exitFailed, "disk", "replace", "mnt", "d0", "link/new").complains("under the mount point")
	b.declines(exitFailed, "disk", "replace", "mnt", "d0", "d1").complains("already")
	b.declines(exitFailed, "disk", "replace", "mnt", "nothing", "new").complains("neither the path nor the id")
	b.declines(exitFailed, "disk", "remove", "mnt", "d0").complains("3 disks", "sxfs reshape --width 3 --parity 2 "+b.point)
	b.declines(exitUsage, "reshape", "mnt", "--width", "5").complains("--width 4", "sxfs disk add "+b.point)
	b.declines(exitUsage, "reshape", "mnt", "--code", "raid9").complains("raid9")
	b.declines(exitFailed, "reshape", "mnt", "--parity", "3").complains("too little", "sxfs disk add "+b.point)
	b.survives(2)
}
