package integration

import (
	"bytes"
	"os"
	"slices"
	"strings"
	"testing"
)

type (
	listing struct {
		Arrays []listedArray `json:"arrays"`
	}
	listedArray struct {
		status
		MountPoint string `json:"mount_point"`
		Error      string `json:"error"`
	}
)

func (s *shell) list(paths ...string) []listedArray {
	s.t.Helper()
	return decode[listing](s.sxfs("list", "--json", paths).exits(exitOK)).Arrays
}

// mountByName is mount with no list of disks.
func (a *array) mountByName(name string, flags ...string) {
	a.t.Helper()
	a.server = startServer(a.t, a.command(serverTimeout, *binary, "mount", "--foreground", "--array", name, flags, a.point))
}

func TestArraysAreFoundByName(t *testing.T) {
	t.Parallel()
	a := newArray(t, 4, "--name", "tank")
	other := a.create(a.images("image", 2, 64*mib))
	check(t, os.Symlink("d0", a.path("alias")))
	a.must("mkfifo", "fifo")
	found := decode[listing](a.refuses(exitOK, "list", "--json")).Arrays
	if len(found) != 2 || found[0].Name != "" || found[1].Name != "tank" || found[1].State != "healthy" || found[1].MountPoint != "" ||
		!slices.Equal(found[0].disksIn("online"), other.disks) || !slices.Equal(found[1].disksIn("online"), a.disks) {
		t.Fatalf("the arrays are %+v", found)
	}
	if some := a.list(a.disks[1:]...); len(some) != 1 || some[0].State != "degraded" || !slices.Equal(some[0].disksIn("missing"), a.disks[:1]) {
		t.Errorf("at three paths there is %+v", some)
	}
	a.refuses(exitFailed, "mount", "--array", "tnak", a.point).complains("no such array", "tank", found[0].ID)

	a.mountByName("tank")
	wantEqual(t, "the mount point", a.list("alias")[0].MountPoint, a.point)
	a.sxfs("set", a.point, "name=pool").exits(exitOK).prints("old name, tank")
	a.crash()
	a.mountByName("pool")
	wantEqual(t, "the name", a.status(exitOK).Name, "pool")
	a.sxfs("set", a.point, "name=").exits(exitOK)
	a.unmount()
	a.mountByName(strings.ToUpper(found[1].ID[:8]), "-o", "ro")
	wantEqual(t, "the name", a.status(exitOK).Name, "")
	a.sxfs("set", a.point, "name=tank").exits(exitFailed).complains("read-only")
	if label := readFile(t, a.path("d0", "label")); bytes.Contains(label, []byte(`"features"`)) {
		t.Errorf("the first release would refuse the label %s", label)
	}
}

func TestTwinsAndClonesAreRefusedWithTheChoices(t *testing.T) {
	t.Parallel()
	a := newArray(t, 2, "--name", "tank")
	twin := a.create(a.paths("twin", 2), "--name", "tank")
	id := a.status(exitOK).ID
	a.refuses(exitFailed, "mount", "--array", "tank", "--wait", "1h", a.point).complains(id, twin.status(exitOK).ID, a.disks[0], twin.disks[0])

	a.must("sh", "-c", "cp -a d0 clone0 && cp -a d1 clone1")
	a.refuses(exitFailed, "mount", "--array", id, a.point).complains("clone", a.path("clone0")+" and "+a.disks[0], a.path("clone1"))
	a.sxfs("list").exits(exitOK).prints("Problem: some disks exist more than once")
	a.mountByName("tank", "d?")
	wantEqual(t, "the clone's mount point", a.list("clone?")[0].MountPoint, "")
}

// A new filesystem leaves the later copies of the label alone.
func TestADiskThatWasGivenAFilesystemIsLeftAlone(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	a := s.create(s.images("image", 3, 64*mib), "--name", "tank")
	a.must("dd", "if=/dev/zero", "of="+a.disks[0], "bs=4k", "count=1", "conv=notrunc")
	before := a.must("cksum", a.disks[0])
	a.mountByName("tank")
	a.waitUntil("the reason to show", func(s status) bool { return strings.Contains(s.disk(a.disks[0]).Error, "written over its start") })
	a.unmount()
	a.server = startServer(t, a.command(serverTimeout, *binary, "mount", "--foreground", "image?", a.point))
	wantEqual(t, "the disks online", len(a.status(exitDegraded).disksIn("online")), 2)
	a.unmount()
	wantEqual(t, "the disk", a.must("cksum", a.disks[0]), before)
}

func TestARebuildOntoAFormattedMemberNeedsForce(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	images := s.images("image", 4, 64*mib)
	a := s.create(images[:3], "--parity", "1")
	a.must("sh", "-c", "printf XFSB | dd of=image0 bs=4k conv=notrunc,sync")
	before := a.must("cksum", images[0])
	a.disks = images[1:3]
	a.sxfs("scrub", "image[0-2]").exits(exitDegraded)
	a.sxfs("rebuild", "--onto", images[0], a.disks).exits(exitFailed).complains("--force")
	a.sxfs("rebuild", "--onto", images[3], a.disks).exits(exitOK)
	a.sxfs("rebuild", "--onto", images[0], images[1:3]).exits(exitFailed).complains("--force") // now a former member
	wantEqual(t, "the disk", a.must("cksum", images[0]), before)
}

func TestAnUnfinishedCopyIsVerified(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	a := s.create(s.images("image", 3, 128*mib), "--name", "tank", "--parity", "1")
	a.mount()
	writeNoise(t, a.file("data"), 8*mib)
	a.unmount()
	a.must("sh", "-c", `truncate -s 128M copy && for slot in 0 32; do
		dd if=image0 of=copy bs=964k skip=$slot seek=$slot count=1 conv=notrunc,sparse; done && mv copy image0`)
	a.mountByName("tank")
	a.waitUntilHealthy()
	a.unmount()
	a.remove(a.disks[1])
	a.mountByName("tank")
	wantNoise(t, a.file("data"), 8*mib)
}

func TestDisksAreTakenBackUnderNewNames(t *testing.T) {
	t.Parallel()
	for name, flags := range map[string][]string{"by name": {"--array", "tank"}, "by glob": {"d?"}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a := newArray(t, 3, "--name", "tank", "--parity", "1")
			a.server = startServer(t, a.command(serverTimeout, *binary, "mount", "--foreground", flags, a.point))
			writeNoise(t, a.file("data"), 3*mib)
			a.must("sh", "-c", "sync mnt && mkdir away && mv d0 d1 away")
			if r := a.sxfs("status", a.point).exits(exitLost).prints("mount again: sxfs mount --array tank"); strings.Contains(r.stdout, "salvage") {
				t.Errorf("salvage is suggested:\n%s", r)
			}
			a.must("sh", "-c", "cp -a away/d0 d7 && mv away/d0 d8 && mv away/d1 d9")
			a.disks = []string{a.path("d2"), a.path("d8"), a.path("d9")}
			if online := a.waitUntilHealthy().disksIn("online"); !slices.Equal(online, a.disks) {
				t.Errorf("the disks online are %q", online)
			}
			wantNoise(t, a.file("data"), 3*mib)
		})
	}
}

// As when a dying drive is copied to a new one, which has got its device's name.
func TestAMountByNameTakesNoCopyAtTheOldPath(t *testing.T) {
	t.Parallel()
	a := newArray(t, 3, "--name", "tank")
	a.must("sh", "-c", "mkdir away && mv d0 away")
	a.mountByName("tank")
	a.must("cp", "-a", "away/d0", "d0")
	a.waitUntil("the copy to be seen", func(s status) bool { return strings.Contains(s.disk(a.disks[0]).Error, "unfinished copy") })
	a.status(exitDegraded)
	a.unmount()
	a.mountByName("tank")
	a.waitUntilHealthy()
}

func TestAsRootALoopDeviceIsTakenBackUnderANewName(t *testing.T) {
	needRoot(t)
	t.Parallel()
	s := newShell(t)
	devices := s.wholeDevices(s.images("image", 3, 128*mib))
	for i, device := range devices {
		check(t, os.Symlink(device, s.paths("link", 3)[i]))
	}
	a := s.create(s.paths("link", 3), "--name", "tank")
	if found := a.list("*", devices[0]+"p?"); len(found) != 1 || len(found[0].Problems) > 0 || !slices.Equal(found[0].disksIn("online"), a.disks) {
		t.Fatalf("among the devices, their partitions and their images there is %+v", found)
	}
	a.remove(a.disks[0])
	a.mountByName("tank", "link?")
	a.disks[0] = s.path("link9")
	check(t, os.Symlink(devices[0], a.disks[0]))
	wantEqual(t, "the disk's state", a.waitUntilHealthy().disk(a.disks[0]).State, "online")
	a.unmount()

	a.must("wipefs", "--all", "--force", devices[0])
	a.sxfs("list", "link?").exits(exitOK).prints("degraded").complains("written over its start")
}

func TestAsRootAnyUserSeesTheStatusOfAllMounts(t *testing.T) {
	inPrivateNamespace(t, func() {
		a, b := newArray(t, 3, "--name", "tank"), newArray(t, 2)
		a.sxfs("status").exits(exitOK).prints("No array is mounted")
		a.mount()
		b.mount()
		writeNoise(t, a.file("secret"), 2*mib)
		a.as(nobody).sxfs("status").exits(exitOK).prints(a.point, "tank", b.point, "healthy")
		b.remove(b.disks[0])
		all := decode[listing](a.sxfs("status", "--json").exits(exitDegraded)).Arrays
		if len(all) != 2 || all[0].Name != "tank" || all[1].MountPoint != b.point || all[1].State != "degraded" {
			t.Errorf("the mounts are %+v", all)
		}
		b.crash()
		a.sxfs("status").exits(exitFailed).prints("healthy", "its process has died")

		a.unmount()
		ruinFirstStripe(t, a.disks)
		a.mount()
		a.sxfs("scrub", a.point).exits(exitLost).prints("/secret")
		for _, args := range [][]string{{}, {"--json"}, {a.point}, {"--json", a.point}} {
			if r := a.as(nobody).sxfs("status", args).exits(exitLost).prints("failed"); strings.Contains(r.stdout, "secret") {
				t.Errorf("another user sees a file's name:\n%s", r)
			}
		}
	})
}
