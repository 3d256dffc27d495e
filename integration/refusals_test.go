package integration

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
)

// refuses runs sxfs, and expects an exit code and no change to the scratch
// directory, other than to the index and the log in it.
func (s *shell) refuses(code int, args ...any) result {
	s.t.Helper()
	before := describeTree(s.t, s.dir, stamps, s.path("index"))
	r := s.sxfs(args...).exits(code)
	wantSameTree(s.t, describeTree(s.t, s.dir, stamps, s.path("index")), before)
	return r
}

func TestCreateRefusesImpossibleLayouts(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	d := s.paths("d", 65)
	s.refuses(exitUsage, "create")
	s.refuses(exitUsage, "create", d[:1]).complains("2")
	s.refuses(exitUsage, "create", d).complains("64")
	s.refuses(exitUsage, "create", "--parity", "0", d[:6]).complains("--parity")
	s.refuses(exitUsage, "create", "--parity", "6", d[:6]).complains("5")
	s.refuses(exitUsage, "create", "--parity", "9", d[:20]).complains("8")
	s.refuses(exitUsage, "create", "--width", "0", d[:6]).complains("--width")
	s.refuses(exitUsage, "create", "--width", "7", d[:6]).complains("6")
	s.refuses(exitUsage, "create", "--code", "scode", d[:8]).complains("twotone")
	s.refuses(exitUsage, "create", "--code", "scode", "--parity", "3", d[:7]).complains("twotone")
	s.refuses(exitUsage, "create", "--code", "raid9", d[:6]).complains("raid9", "scode", "twotone")
	s.refuses(exitUsage, "create", "--disk-size", "lots", d[:6]).complains("lots")
}

func TestCreateRefusesOverlappingDisks(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	disk, other := s.mkdir("disk"), s.mkdir("other")
	check(t, os.Symlink("disk", s.path("link")))
	for _, flags := range [][]string{nil, {"--force"}} {
		for _, again := range []string{"disk", "disk/", "link", "other/../disk", "disk/inner", "link/inner"} {
			s.refuses(exitFailed, "create", flags, disk, other, "fresh", again).complains(disk)
		}
		s.refuses(exitFailed, "create", flags, "--spare", disk, disk, other).complains(disk)
		s.refuses(exitFailed, "create", flags, "fresh", "fresh", other).complains("fresh")
		s.refuses(exitFailed, "create", flags, "fresh", other, "no/parent").complains("no/parent")
	}
}

// diskToOverwrite takes a disk out of an array, and returns it.
func diskToOverwrite(a *array) (disk string) {
	disk, a.disks = a.disks[0], a.disks[1:]
	return disk
}

func TestCreateNeedsForceForDisksInUse(t *testing.T) {
	t.Parallel()
	for name, prepare := range map[string]func(*shell) string{
		"a directory with files": func(s *shell) string {
			writeFile(s.t, filepath.Join(s.mkdir("used"), "letter"), "dear")
			return s.path("used")
		},
		"an image with a filesystem": func(s *shell) string {
			image := s.images("used", 1, 100*mib)[0]
			s.must("mkfs.ext4", "-q", image)
			return image
		},
		"an image with partitions": func(s *shell) string {
			image := s.images("used", 1, 100*mib)[0]
			s.must("sh", "-c", `echo , | sfdisk -q "$0"`, image)
			return image
		},
		"another array's directory": func(s *shell) string { return diskToOverwrite(s.create(s.paths("old", 2))) },
		"another array's image":     func(s *shell) string { return diskToOverwrite(s.create(s.images("old", 2, 100*mib))) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newShell(t)
			used := prepare(s)
			s.refuses(exitFailed, "create", "a", "b", used).complains(used, "--force")
			s.create([]string{"a", "b", used}, "--force").status(exitOK)
		})
	}
}

func TestAsRootCreateRefusesAMountedDevice(t *testing.T) {
	needRoot(t)
	s := newShell(t)
	device := loopDevices{s}.make("image", 1)[0]
	s.must("mkfs.ext4", "-q", "-E", "lazy_itable_init=0,lazy_journal_init=0", device)
	s.refuses(exitFailed, "create", "a", device).complains(device, "--force")

	s.must("mount", "-o", "ro", device, s.mkdir("ext4"))
	t.Cleanup(func() { s.must("umount", s.path("ext4")) })
	s.refuses(exitFailed, "create", "--force", "a", device).complains(device)
}

func TestCreateWarnsOfASharedDevice(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	s.sxfs("create", "--code", "Two-Tone", s.paths("d", 3)).exits(exitOK).prints("twotone").complains("warning", "device")
}

func TestMountRefusals(t *testing.T) {
	t.Parallel()
	a := newArray(t, 6)
	stranger := a.create(a.paths("stranger", 2)).disks[0]
	writeFile(t, a.path("file"), "")
	check(t, os.Symlink(".", a.path("here")))
	check(t, os.Symlink("mnt/hidden", a.path("inward")))
	check(t, os.Symlink(a.disks[0], a.file("outward")))

	for _, mount := range [][]string{{"mount"}, {"mount", "--foreground"}} {
		a.refuses(exitUsage, mount, a.point)
		a.refuses(exitUsage, mount, "-o", "ro,fast", a.disks, a.point).complains(`"fast"`)
		a.refuses(exitFailed, mount, a.disks, stranger, a.point).complains(stranger)
		a.refuses(exitFailed, mount, a.disks, "file").complains("not a directory")
		a.refuses(exitFailed, mount, a.disks, "absent").complains("no such file")
		a.refuses(exitFailed, mount, a.disks, a.dir).complains("under the mount point")
		a.refuses(exitFailed, mount, a.disks, "here").complains("under the mount point")
		a.refuses(exitFailed, mount, a.disks, a.disks[0]).complains("under the mount point")
		a.refuses(exitFailed, mount, a.disks[1:], "mnt/outward", a.point).complains("under the mount point")
		a.refuses(exitFailed, mount, a.disks, "d0/inner").complains("inside disk")
		for _, index := range []string{"mnt", "mnt/index", "inward"} {
			a.refuses(exitFailed, mount, "--index", index, a.disks, a.point).complains("index", "under the mount point")
		}
	}
}

func TestTooFewDisks(t *testing.T) {
	t.Parallel()
	a := newArray(t, 6)
	lost := a.remove(a.disks[:3]...)
	a.mkdir("d0") // a bare mount point is a missing disk too
	a.refuses(exitLost, "mount", a.disks, a.point).complains(lost...).complains("-o ro,salvage")
	a.refuses(exitLost, "mount", a.disks[3:], a.point).complains(lost...)
	a.refuses(exitLost, "rebuild", "--onto", "new", a.disks).complains(lost...)
	a.refuses(exitLost, "status", a.disks).prints("failed", "-o ro,salvage").prints(lost...)
	if s := a.status(exitLost); s.State != "failed" || !slices.Equal(s.disksIn("missing"), lost) {
		t.Errorf("the status is %+v", s)
	}
	if decode[map[string]string](a.refuses(exitLost, "scrub", "--json", a.disks))["error"] == "" {
		t.Error("the JSON names no error")
	}
}

func TestStatusChangesNothing(t *testing.T) {
	t.Parallel()
	a := newArray(t, 3)
	a.fill(layout{"scode", 3, 2}, 2)
	a.refuses(exitOK, "status", a.disks).prints("healthy")
}

func TestMountedDisksAreRefused(t *testing.T) {
	t.Parallel()
	a := newArray(t, 4)
	other := a.create(a.paths("other", 2))
	a.mount()
	writeNoise(t, a.file("data"), 3*mib)

	a.sxfs("mount", a.disks, a.mkdir("second")).exits(exitFailed).complains(a.disks[0])
	a.sxfs("mount", "--index", "index2", a.disks, "second").exits(exitFailed).complains(a.disks[0])
	a.sxfs("scrub", a.disks).exits(exitFailed).complains(a.disks[0])
	a.sxfs("create", "--force", a.disks).exits(exitFailed).complains(a.disks[0])
	a.sxfs("mount", other.disks, a.point).exits(exitFailed).complains("already mounted")

	a.remount()
	a.status(exitOK)
	wantNoise(t, a.file("data"), 3*mib)
}

func TestRebuildRefusals(t *testing.T) {
	t.Parallel()
	a := newArray(t, 4)
	stranger := a.create(a.paths("stranger", 2))
	writeFile(t, filepath.Join(a.mkdir("used"), "letter"), "dear")
	check(t, os.Symlink("mnt", a.path("link")))
	a.remove(a.disks[0])
	a.mount()

	for _, onto := range []string{"mnt", "mnt/new", "link/new"} {
		a.sxfs("rebuild", "--onto", onto, a.point).exits(exitFailed).complains("under the mount point")
	}
	for _, onto := range []string{"used", stranger.disks[0], "d1/inner"} {
		a.sxfs("rebuild", "--onto", onto, a.point).exits(exitFailed).complains(onto)
	}
	a.sxfs("rebuild", "--onto", a.disks[1], a.point).exits(exitDegraded) // a member, as when resuming
	wantSameTree(t, describeTree(t, a.point, contents), tree{})
	wantFile(t, a.path("used", "letter"), "dear")
	stranger.sxfs("status", stranger.disks).exits(exitOK)
	if s := a.status(exitDegraded); len(s.Disks) != 4 {
		t.Errorf("the status is %+v", s)
	}
}
