package integration

import (
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// typing runs sxfs on a terminal, where the user gives an answer.
func (s *shell) typing(answer string, args ...string) result {
	s.t.Helper()
	return s.run("sh", "-c", `echo "$0" | script -qec "$1" /dev/null`, answer, *binary+" "+strings.Join(args, " "))
}

// ownFilesystem mounts one on a new directory, in a private namespace.
func (s *shell) ownFilesystem(name, size string) string {
	dir := s.mkdir(name)
	check(s.t, unix.Mount("drive", dir, "tmpfs", 0, "mode=755,size="+size))
	s.t.Cleanup(func() {
		if err := unix.Unmount(dir, unix.MNT_DETACH); err != nil {
			s.t.Logf("unmount %s: %v", dir, err)
		}
	})
	return dir
}

func TestAsRootANewDiskOnTheRootFilesystemIsCaught(t *testing.T) {
	inPrivateNamespace(t, func() {
		// The scratch directory may be on another filesystem.
		onRoot, err := os.MkdirTemp("/", "sxfs-test-")
		check(t, err)
		t.Cleanup(func() { check(t, os.RemoveAll(onRoot)) })
		s := newShell(t)
		disks := []string{s.ownFilesystem("t1", "1g") + "/sxfs", s.ownFilesystem("t2", "1g") + "/sxfs", s.ownFilesystem("t3", "1g") + "/sxfs"}
		s.typing("", "create tank raidz2", strings.Join(disks, " ")).exits(exitFailed).prints(`"tank" is taken as a disk`, "--name", "nothing was changed")
		s.run("ls", "-d", "tank", disks[0]).exits(2)
		s.sxfs("create", "--dry-run", disks, onRoot+"/new").exits(exitOK).complains("warning", "root filesystem")
		if r := s.sxfs("create", "--dry-run", disks).exits(exitOK); r.stderr != "" {
			t.Errorf("sound disks are doubted:\n%s", r)
		}

		a := s.create(disks)
		a.remove(disks[0])
		a.typing("n", "rebuild --onto", onRoot+"/new", disks[1], disks[2]).exits(exitFailed).prints("root filesystem", "[y/N]")
		a.mount()
		for _, command := range []string{"rebuild mnt --onto", "disk add mnt", "disk replace mnt " + disks[0]} {
			a.typing("no", command, onRoot+"/new").exits(exitFailed).prints("root filesystem", "[y/N]")
		}
		a.run("ls", onRoot+"/new").exits(2)
		a.sxfs("rebuild", "--onto", onRoot+"/new", a.point).exits(exitOK).complains("warning: " + onRoot + "/new is on the root filesystem")
		a.disks[0] = onRoot + "/new"
	})
}

func TestRebuildTakesTheForceThatItAdvises(t *testing.T) {
	t.Parallel()
	a := newArray(t, 3)
	writeFile(t, a.mkdir("used")+"/letter", "dear")
	a.remove(a.disks[0])
	a.mount()
	a.sxfs("rebuild", "--onto", "used", a.point).exits(exitFailed).complains("--force")
	a.sxfs("rebuild", "--force", "--onto", "used", a.point).exits(exitOK)
	a.disks[0] = a.path("used")
	wantFile(t, a.path("used", "letter"), "dear")
	a.scrub(exitOK)
	if log := a.server.log(); strings.ContainsAny(log, "{}") || !strings.Contains(log, "job=scrub bytes_read=") {
		t.Errorf("the log has:\n%s", log)
	}
}

func TestReshapeSaysWhatItWouldDo(t *testing.T) {
	t.Parallel()
	a := newArray(t, 4, "--disk-size", "128M")
	a.mount()
	type plan struct {
		Width, Parity int
		TotalBytes    int64 `json:"total_bytes"`
	}
	planned := decode[plan](a.sxfs("reshape", "--dry-run", "--json", "--parity", "1", a.point).exits(exitOK).complains("lowers the parity from 2 to 1"))
	a.sxfs("reshape", "--dry-run", "--width", "5", a.point).exits(exitUsage).complains("sxfs disk add " + a.point)
	a.typing("n", "reshape --parity 1 mnt").exits(exitFailed).prints("lowers the parity")
	wantEqual(t, "the parity", a.status(exitOK).Parity, 2)

	a.typing("y", "reshape --parity 1 mnt").exits(exitOK)
	done := decode[plan](a.sxfs("status", "--json", a.point).exits(exitOK))
	if done.Width != planned.Width || done.Parity != 1 || planned.Parity != 1 || max(done.TotalBytes-planned.TotalBytes, planned.TotalBytes-done.TotalBytes) > done.TotalBytes/20 {
		t.Errorf("planned %+v, and got %+v", planned, done)
	}
	a.sxfs("reshape", "--parity", "3", a.point).exits(exitOK)
	a.sxfs("reshape", "--parity", "2", a.point).exits(exitOK).complains("warning: this lowers the parity from 3 to 2")
}

func TestAsRootADiskThatCannotBeOpenedIsReportedWithTheReason(t *testing.T) {
	inPrivateNamespace(t, func() {
		const reason = "read-only file system"
		a := newArray(t, 3, "--parity", "1")
		freeze := func(disk string) {
			a.must("mount", "--bind", "-o", "ro", disk, disk)
			t.Cleanup(func() { a.must("umount", "-l", disk) })
		}
		wantReason := func(r result) {
			t.Helper()
			if r.complains(reason); strings.Contains(r.stderr, "salvage") || strings.Contains(r.stderr, "not an sxfs") || strings.Contains(r.stderr, "missing") {
				t.Errorf("the disk is taken for lost or foreign:\n%s", r)
			}
		}
		freeze(a.disks[0])
		wantReason(a.sxfs("mount", a.disks, a.point).exits(exitOK))
		a.sxfs("status", a.point).exits(exitDegraded).prints("UNUSABLE", "cannot use "+a.disks[0], reason)
		a.sxfs("unmount", a.point).exits(exitOK)
		freeze(a.disks[1])
		wantReason(a.sxfs("mount", a.disks, a.point).exits(exitLost))
		freeze(a.disks[2])
		wantReason(a.sxfs("mount", a.disks, a.point).exits(exitLost))
		wantReason(a.sxfs("scrub", a.disks[0]).exits(exitFailed))

		check(t, os.Symlink("loop", a.path("loop")))
		a.sxfs("status", a.disks[1:], "loop").exits(exitDegraded).prints("too many levels of symbolic links")
		a.sxfs("list", "loop").exits(exitOK).complains("too many levels of symbolic links")
	})
}
