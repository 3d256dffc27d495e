package integration

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestAMountWaitsForItsDisks(t *testing.T) {
	t.Parallel()
	for name, source := range map[string][]string{"by name": {"--array", "tank"}, "by glob": {"d?"}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a := newArray(t, 3, "--name", "tank", "--parity", "1")
			a.must("sh", "-c", "mkdir away && mv d? away && touch said")
			said := func(text string) {
				waitFor(t, text, func() bool { return strings.Contains(string(readFile(t, a.path("said"))), text) })
			}
			wait := a.start("sh", "-c", `exec "$0" "$@" 2>said`, *binary, "mount", "--wait", "1h", source, a.point)
			said("waiting")
			a.must("mv", "away/d0", "away/d1", ".")
			said("for " + a.disks[2])
			a.must("mv", "away/d2", ".")
			wait().exits(exitOK)
			a.status(exitOK)
			a.sxfs("unmount", a.point).exits(exitOK)

			a.must("mv", "d2", "away")
			writeFile(t, a.file("upload"), "into the bare directory")
			a.sxfs("mount", "-o", "wait=0.3s", source, a.point).exits(exitOK).complains("waiting", "degraded", `hides its files, such as "upload"`)
		})
	}
}

func TestAsRootTheBareMountPointIsProtected(t *testing.T) {
	needRoot(t)
	t.Parallel()
	a := newArray(t, 2, "--name", "tank")
	t.Cleanup(func() { a.must("chattr", "-i", a.point) })
	a.sxfs("mount", "--wait", "0.1s", a.disks[0], a.point).exits(exitOK).complains("waiting")
	a.sxfs("unmount", a.point).exits(exitOK)
	a.must("sh", "-c", "rmdir mnt && mkdir mnt")

	a.sxfs("mount", "--array", "tank", "-o", "protect", a.disks[0]).exits(exitFailed)
	a.must("sh", "-c", "touch d0/probe && rm d0/probe")
	a.sxfs("mount", "--array", "absent", "-o", "protect", a.point).exits(exitFailed)
	a.run("touch", a.file("upload")).exits(1).complains("not permitted")
	a.sxfs("mount", "--array", "tank", "-o", "protect", a.point).exits(exitOK)
	a.must("touch", a.file("upload"))
	a.sxfs("unmount", a.point).exits(exitOK)
	a.run("touch", a.file("upload")).exits(1).complains("not permitted")
}

func TestEventsOfAFailedMountAndACrash(t *testing.T) {
	t.Parallel()
	a := newArray(t, 2)
	program, told := a.path("tell"), a.path("told")
	a.writeScript(program, `echo "$1 $(command -v sxfs) $SXFS_ERROR" >>`+told)
	option := "on_event=" + program
	wantTold := func(events ...string) {
		t.Helper()
		var got []string
		waitFor(t, "the events", func() bool {
			got = slices.Collect(strings.Lines(string(readFile(t, told))))
			return len(got) >= len(events)
		})
		if !slices.EqualFunc(got, events, strings.HasPrefix) {
			t.Fatalf("the program was told %q, want %q", got, events)
		}
	}
	a.env = append(a.env, "PATH=/nowhere", "RUNTIME_DIRECTORY="+a.mkdir("run"))
	self, err := filepath.EvalSymlinks(*binary)
	check(t, err)
	failed := "mount_failed " + self + " no such array: absent"
	a.sxfs("mount", "-o", option, "--array", "absent", a.point).exits(exitFailed)
	wantTold(failed)
	writeFile(t, a.path("absent.conf"), fmt.Sprintf("MOUNTPOINT=%s\nOPTIONS=%s", a.point, option))
	for range 2 { // as the unit does
		a.sxfs("mount", "--foreground", "--settings", "absent.conf").exits(exitFailed)
	}
	wantTold(failed, failed)

	a.env = append(a.env, "PATH="+os.Getenv("PATH"))
	a.mount("-o", option)
	a.remount("-o", option)
	a.crash()
	wantTold(failed, failed, "crashed")
	a.mount("-o", option)
	wantTold(failed, failed, "crashed", "unclean_stop")
}

func TestAsRootFstabNamesTheArray(t *testing.T) {
	withHelper(t, func(a *array, index string) {
		a.mount()
		a.sxfs("set", a.point, "name=mnt").exits(exitOK)
		a.unmount()
		writeFile(t, a.path("fstab"), fmt.Sprintf("mnt %s fuse.sxfs nofail,allow_dev,allow_suid,%s 0 0\n", a.point, index))
		// mount(8) makes a path of the name where its working directory has one, as here.
		for _, directory := range []string{a.dir, a.disks[0]} {
			for range 2 {
				a.must("env", "-C", directory, "mount", "-a", "--fstab", a.path("fstab"))
			}
			wantEqual(t, "the options", a.mountEntry().Options, "rw,noatime")
			a.sxfs("unmount", a.point).exits(exitOK)
		}
	})
}

func TestAsRootRemount(t *testing.T) {
	withHelper(t, func(a *array, _ string) {
		remount := func(options string) result { return a.run("mount", "-o", "remount,"+options, a.point) }
		a.mount("-o", "strictatime")
		wantEqual(t, "the options", a.mountEntry().Options, "rw,nosuid,nodev")
		open, err := os.Create(a.file("open"))
		check(t, err)
		remount("ro").exits(mountFailed).complains("open for writing")
		check(t, open.Close())
		writeFile(t, a.file("note"), "not synced")
		wantEqual(t, "the complaints", remount("ro").exits(exitOK).stderr, "")
		wantEqual(t, "the options", a.mountEntry().Options, "ro,nosuid,nodev")
		a.run("touch", a.file("new")).complains("Read-only")
		a.crash()

		a.mount("-o", "ro")
		wantFile(t, a.file("note"), "not synced")
		open, err = os.Open(a.file("note"))
		check(t, err)
		remount("rw").exits(mountFailed).complains("in use")
		check(t, open.Close())
		remount("rw").exits(exitOK)
		writeFile(t, a.file("new"), "writable")
		remount("ro").exits(exitOK)
		remount("rw,noexec,writeback").exits(exitOK).complains("stay as they were", "writeback")
		wantEqual(t, "the options", a.mountEntry().Options, "rw,nosuid,nodev,noexec,noatime")
		remount("fast").exits(mountUsage).complains(`"fast"`)
		writeFile(t, a.file("newer"), "writable")
		a.remount()
		wantFile(t, a.file("new"), "writable")

		id := a.status(exitOK).ID
		a.unmount()
		a.mountByName(id, "-o", "ro")
		remount("rw").exits(exitOK)
		writeFile(t, a.file("newest"), "writable")
	})
}
