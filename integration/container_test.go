package integration

import (
	"bufio"
	"fmt"
	"os"
	"sync"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// These tests have a namespace of their own, so that a container copies no other
// test's mount.

// startContainer starts a process with a private copy of every mount. It returns
// the way to that process's mount point, and the function that ends it.
func (a *array) startContainer() (point string, stop func()) {
	a.t.Helper()
	cmd := a.as(0).command(commandTimeout, "sh", "-c", "echo started; exec sleep infinity")
	cmd.SysProcAttr.Unshareflags = syscall.CLONE_NEWNS
	output, err := cmd.StdoutPipe()
	check(a.t, err)
	check(a.t, cmd.Start())
	stop = sync.OnceFunc(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })
	a.t.Cleanup(stop)
	check(a.t, errorOf(bufio.NewReader(output).ReadString('\n')))
	return fmt.Sprintf("/proc/%d/root%s", cmd.Process.Pid, a.point), stop
}

func TestAsRootAnUnmountThatAContainerPreventsIsUndone(t *testing.T) {
	inPrivateNamespace(t, func() {
		a := newArray(t, 3)
		a.mount("-o", "noexec")
		before := *a.mountEntry()
		inside, stop := a.startContainer()
		a.sxfs("unmount", a.point).exits(exitFailed).complains("container", "stays mounted", "--force")
		after := a.mountEntry()
		if after == nil || after.Options != before.Options || after.VFSOptions != before.VFSOptions || after.Source != before.Source {
			t.Fatalf("the mount was %+v, and is %+v", before, after)
		}
		writeFile(t, inside+"/note", "from the container")
		wantFile(t, a.file("note"), "from the container")
		a.status(exitOK)
		stop()
		a.unmount()

		a.mount()
		inside, _ = a.startContainer()
		scatter(t, inside+"/mapped")
		a.unmount("--force")
		a.mount()
		wantScattered(t, a.file("mapped"))
	})
}

func TestAsRootAnArrayThatOutlastsItsMountPointStaysInReach(t *testing.T) {
	inPrivateNamespace(t, func() {
		coverFUSEDevice(t, 0o666)
		wantInReach := func(a *array) {
			t.Helper()
			a.sxfs("status", a.point).exits(exitOK).complains("no longer mounted here").prints("healthy")
			a.sxfs("scrub", a.point).exits(exitOK)
			a.sxfs("status", a.mkdir("other")).exits(exitFailed)
			a.as(12).sxfs("unmount", "--force", a.point).exits(exitFailed)
			a.sxfs("unmount", a.point).exits(exitFailed).complains("in use elsewhere", "--force")
			a.unmount("--force")
			a.mount()
			a.run("cat", "mnt/note").prints("not synced")
			a.unmount()
		}
		mounted := func(a *array) *array {
			a.mount()
			a.must("sh", "-c", "echo not synced >mnt/note")
			return a
		}

		t.Log("umount under a container")
		a := mounted(newArray(t, 3))
		_, stop := a.startContainer()
		check(t, unix.Unmount(a.point, 0))
		a.sxfs("mount", a.disks, a.point).exits(exitFailed).complains("sxfs unmount --force " + a.point)
		wantInReach(a)
		stop()

		t.Log("a lazy unmount with a file open")
		file := openFile(t, mounted(a).file("note"), os.O_RDONLY)
		check(t, unix.Unmount(a.point, unix.MNT_DETACH))
		wantInReach(a)
		abandon(t, file)

		t.Log("a user's unmount, which cannot be undone")
		a = mounted(newUserArray(t))
		a.startContainer()
		a.sxfs("unmount", a.point).exits(exitFailed).complains("no longer mounted here", "--force")
		wantInReach(a)
	})
}
