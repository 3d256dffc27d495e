package integration

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
)

// compat.sh runs this on the release's command too, so it must use nothing newer.
func TestBasicCommands(t *testing.T) {
	t.Parallel()
	a := newArray(t, 6)
	a.mount()
	writeNoise(t, a.file("data"), 5*mib)
	a.remount()
	wantNoise(t, a.file("data"), 5*mib)
	if s := a.status(exitOK); s.State != "healthy" || s.CanLose != 2 || len(s.Disks) != 6 {
		t.Errorf("the status is %+v", s)
	}
	a.unmount()
	a.sxfs("status", a.disks).exits(exitOK).prints("healthy")
}

func TestDaemon(t *testing.T) {
	t.Parallel()
	a := newArray(t, 6)
	// The shell waits for its pipes to close, which a careless daemon would hold.
	a.must("sh", "-c", `"$0" mount d? mnt/ 5>&1`, *binary)
	writeFile(t, a.file("note"), "not synced")

	var pid int
	_, logged, _ := strings.Cut(string(readFile(t, a.path("index", "sxfs.log"))), "pid=")
	_, err := fmt.Sscan(logged, &pid)
	check(t, err)
	if cwd, err := os.Readlink(fmt.Sprintf("/proc/%d/cwd", pid)); cwd != "/" {
		t.Errorf("the daemon's working directory is %q (%v)", cwd, err)
	}
	a.sxfs("unmount", "mnt").exits(exitOK)
	if _, err := os.Readlink(fmt.Sprintf("/proc/%d/exe", pid)); err == nil {
		t.Error("the daemon outlived unmount")
	}

	lost := a.remove(a.disks[:2]...)
	a.sxfs("mount", a.disks, a.point).exits(exitOK).complains("warning", "degraded").complains(lost...)
	wantFile(t, a.file("note"), "not synced")
	writeFile(t, a.file("note"), "still writable")
}

func TestEveryWayOfStoppingCommits(t *testing.T) {
	t.Parallel()
	for name, stop := range map[string]func(*array){
		"SIGTERM": func(a *array) { a.server.signal(syscall.SIGTERM) },
		"SIGINT":  func(a *array) { a.server.signal(syscall.SIGINT) },
		"umount":  func(a *array) { a.must("fusermount3", "-uz", a.point) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a := newArray(t, 3)
			a.mount()
			writeFile(t, a.file("note"), "not synced")
			stop(a)
			a.waitForServer()
			a.remove(a.path("index"))
			a.mount()
			wantFile(t, a.file("note"), "not synced")
		})
	}
}

func TestStoppingUnderLoad(t *testing.T) {
	t.Parallel()
	a := newArray(t, 6)
	a.mount()
	written := underLoad(t, a, "file", func() {
		a.server.signal(syscall.SIGTERM)
		a.waitForServer()
	})
	a.mount()
	for _, w := range written {
		w.verify(t)
	}
	a.status(exitOK)
}

func TestUnmountWithAFileOpen(t *testing.T) {
	t.Parallel()
	for _, options := range []string{"rw", "writeback"} {
		t.Run(options, func(t *testing.T) {
			a := newArray(t, 3)
			a.mount("-o", options)
			file, err := os.Create(a.file("open"))
			check(t, err)
			defer file.Close()
			a.sxfs("unmount", a.point).exits(exitFailed).complains("busy", "--force")

			check(t, copyN(file, noise("open"), 8*mib))
			a.unmount("--force")
			if file.Sync() == nil {
				t.Error("fsync succeeds after the unmount")
			}
			a.mount()
			wantNoise(t, a.file("open"), 8*mib)
		})
	}
}

func TestUnmountReportsAFailedCommit(t *testing.T) {
	t.Parallel()
	a := newArray(t, 3)
	a.mount()
	a.server.doomed = true
	writeFile(t, a.file("doomed"), "not synced")
	a.remove(a.disks...)
	if r := a.sxfs("unmount", a.point).complains("may not be on the disks"); r.code == exitOK {
		t.Errorf("with every disk gone:\n%s", r)
	}
	if a.server.wait() == nil {
		t.Error("the server exits 0")
	}
}

func TestDeadMount(t *testing.T) {
	t.Parallel()
	a := newArray(t, 3)
	a.mount()
	a.crash()
	a.sxfs("status", a.point).exits(exitFailed).complains("has died")
	a.sxfs("unmount", a.point).exits(exitOK).complains("had died")
	a.sxfs("unmount", a.point).exits(exitFailed).complains("not an sxfs mount point")
	a.sxfs("status", a.point).exits(exitFailed).complains("not an sxfs array")
}

func TestMountOptions(t *testing.T) {
	t.Parallel()
	a := newArray(t, 3)
	wantFlags := func(want ...string) {
		t.Helper()
		entry := a.mountEntry()
		flags := strings.Split(entry.Options+","+entry.VFSOptions, ",")
		if entry.FSType != "fuse.sxfs" || len(without(want, flags)) > 0 {
			t.Errorf("mounted as %s with %v, want %v", entry.FSType, flags, want)
		}
	}
	a.mount()
	wantFlags("rw", "noatime", "nodev", "nosuid", "default_permissions")

	a.remount("-o", "ro,relatime", "-o", "noexec,index=elsewhere")
	wantFlags("ro", "relatime", "noexec")
	if err := os.Mkdir(a.file("dir"), 0o755); !errors.Is(err, syscall.EROFS) {
		t.Errorf("mkdir on a read-only mount gives %v", err)
	}
	if entries, err := os.ReadDir(a.path("elsewhere")); len(entries) == 0 {
		t.Errorf("-o index= was not used (%v)", err)
	}
}

func TestAwkwardPaths(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	names := []string{"with space ", "a,b", "c:d", "диск 磁盘", "-dash", "help"}
	const point, index, fresh = `mount, point: \ é`, "in,dex", " new, disk"
	s.sxfs("create", "--index", index, "--", names).exits(exitOK).prints("'" + s.path("with space ") + "'")
	a := &array{shell: s, point: s.mkdir(point)}
	for _, name := range append(names[1:], fresh) {
		a.disks = append(a.disks, s.path(name))
	}
	t.Cleanup(a.cleanUp)

	a.sxfs("mount", "help", "--index", index, "--", names[:5], point).exits(exitOK)
	writeNoise(t, a.file("data"), 5*mib)
	a.remove(s.path(names[0]))
	waitFor(t, "the loss to show", func() bool { return a.sxfs("status", point).code == exitDegraded })
	a.sxfs("rebuild", point, "--onto", fresh).exits(exitOK)

	check(t, os.Symlink(point, s.path("link")))
	online := decode[status](a.sxfs("status", "link", "--json").exits(exitOK)).disksIn("online")
	if !slices.Contains(online, s.path(fresh)) || !slices.Contains(online, s.path("a,b")) {
		t.Errorf("the disks online are %q", online)
	}
	wantNoise(t, a.file("data"), 5*mib)
	a.sxfs("unmount", "link").exits(exitOK)
}

func TestImageFiles(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	a := s.create(s.images("d", 2, 100*mib))
	a.mount()
	writeNoise(t, a.file("data"), 10*mib)
	a.unmount()
	lost := a.remove(a.disks[0])
	a.rebuild(lost, s.images("new", 1, 100*mib))
	a.remove(a.disks[0])
	a.mount()
	wantNoise(t, a.file("data"), 10*mib)
}

func TestNewImagesAreMadePrivate(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	images := s.images("d", 3, 100*mib)
	s.must("chmod", "666", images)
	s.sxfs("create", images[:2]).exits(exitOK).complains(images[0] + " (mode 666), so its mode is now 600")
	a := &array{shell: s, disks: images, point: s.mkdir("mnt")}
	t.Cleanup(a.cleanUp)
	a.mount()
	a.sxfs("disk", "add", a.point, images[2]).exits(exitOK).complains(images[2] + " (mode 666), so its mode is now 600")
	wantEqual(t, "the modes", a.must("stat", "--format=%a", images), "600\n600\n600")
}
