package integration

import (
	"fmt"
	"os"
	"slices"
	"syscall"
	"testing"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"
)

const (
	nobody = 65534

	// namespaceVariable marks a test process that has a mount namespace of its own.
	namespaceVariable = "SXFS_TEST_NAMESPACE"
)

// as returns a shell in the same directory for another user.
func (s *shell) as(uid uint32) *shell {
	other := *s
	other.user = &syscall.Credential{Uid: uid, Gid: uid}
	return &other
}

// inPrivateNamespace runs the calling test again in a process with a mount
// namespace of its own, and only there calls body. The test must not be parallel:
// for a moment the namespace has copies of all mounts, which would keep others from unmounting.
func inPrivateNamespace(t *testing.T, body func()) {
	needRoot(t)
	if os.Getenv(namespaceVariable) != "" {
		// The namespace's copies of other mounts would keep those from ending.
		copies, err := mountinfo.GetMounts(mountinfo.FSTypeFilter("fuse.sxfs"))
		check(t, err)
		for _, m := range copies {
			if err := unix.Unmount(m.Mountpoint, unix.MNT_DETACH); err != nil {
				t.Logf("drop the copy of %s: %v", m.Mountpoint, err)
			}
		}
		body()
		return
	}
	self, err := os.Executable()
	check(t, err)
	cmd := newShell(t).command(commandTimeout, self, "-test.run=^"+t.Name()+"$", "-sxfs="+*binary)
	cmd.Env = append(cmd.Env, namespaceVariable+"=1")
	cmd.SysProcAttr.Unshareflags = syscall.CLONE_NEWNS // which Go also makes private
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
}

// coverFUSEDevice puts a node with the given mode over /dev/fuse, in a private
// namespace, so that the test neither depends on the machine's node nor alters it.
func coverFUSEDevice(t *testing.T, mode os.FileMode) {
	dir := t.TempDir()
	check(t, unix.Mount("nodes", dir, "tmpfs", 0, "mode=0700"))
	node := dir + "/fuse"
	check(t, unix.Mknod(node, unix.S_IFCHR, int(unix.Mkdev(10, 229))))
	check(t, os.Chmod(node, mode))
	check(t, unix.Mount(node, "/dev/fuse", "", unix.MS_BIND, ""))
	check(t, unix.Unmount(dir, unix.MNT_DETACH))
}

// newUserArray creates an array that belongs to nobody.
func newUserArray(t *testing.T) *array {
	s := newShell(t)
	check(t, os.Chown(s.dir, nobody, nobody))
	return s.as(nobody).create(s.paths("d", 4))
}

func TestAsRootAnotherUserMounts(t *testing.T) {
	inPrivateNamespace(t, func() {
		coverFUSEDevice(t, 0o666)
		a := newUserArray(t)
		a.sxfs("mount", a.disks, a.point).exits(exitOK)
		if entry := a.mountEntry(); entry.FSType != "fuse.sxfs" {
			t.Errorf("mounted as %+v", entry)
		}
		a.must("sh", "-c", "seq 1000000 | tee model >mnt/numbers")
		a.scrub(exitOK)
		a.as(0).sxfs("status", a.point).exits(exitOK)
		a.as(12).sxfs("status", a.point).exits(exitOK)
		a.as(12).sxfs("scrub", a.point).exits(exitFailed).complains("permission denied")
		a.sxfs("unmount", a.point).exits(exitOK)

		a.mount()
		a.crash()
		a.mount() // over the dead mount
		a.must("cmp", "model", "mnt/numbers")
		a.as(0).sxfs("unmount", a.point).exits(exitOK)
		a.waitForServer()
	})
}

func TestAsRootAnotherUserUnmountsByForce(t *testing.T) {
	inPrivateNamespace(t, func() {
		coverFUSEDevice(t, 0o666)
		a := newUserArray(t)
		a.mount()
		// Several writers keep requests coming until their files fail.
		const writers = 6
		for i := range writers {
			writer := a.command(commandTimeout, "dd", "if=/dev/zero", fmt.Sprint("of=mnt/file", i), "oflag=dsync")
			check(t, writer.Start())
			t.Cleanup(func() { _, _ = writer.Process.Kill(), writer.Wait() })
			waitFor(t, "a writer", func() bool { return a.run("test", "-s", fmt.Sprint("mnt/file", i)).code == 0 })
		}
		a.sxfs("unmount", a.point).exits(exitFailed).complains("busy")
		a.must("sh", "-c", "echo not synced >mnt/note")
		a.unmount("--force")

		a.mount()
		a.run("cat", "mnt/note").prints("not synced")
	})
}

func TestAsRootAnotherUserLearnsWhatIsMissing(t *testing.T) {
	inPrivateNamespace(t, func() {
		a := newUserArray(t)
		coverFUSEDevice(t, 0o600)
		a.refuses(exitFailed, "mount", a.disks, a.point).complains("/dev/fuse is not accessible")

		coverFUSEDevice(t, 0o666)
		a.sxfs("mount", a.disks, a.as(0).mkdir("roots")).exits(exitFailed).complains("fusermount3:", "roots")
		bare := *a.shell
		bare.env = append(slices.Clone(a.env), "PATH=/nowhere")
		bare.refuses(exitFailed, "mount", a.disks, a.point).complains("fusermount3 is missing", "fuse3")

		check(t, unix.Mount("devices", "/dev", "tmpfs", 0, ""))
		writeFile(t, os.DevNull, "")
		check(t, os.Chmod(os.DevNull, 0o666))
		a.refuses(exitFailed, "mount", a.disks, a.point).complains("/dev/fuse is missing")
	})
}

func TestAsRootTheSocketRefusesOtherUsers(t *testing.T) {
	needRoot(t)
	t.Parallel()
	a := newArray(t, 3)
	a.mount()
	a.as(nobody).must("ls", a.point)
	for _, command := range [][]string{{"reshape", "--dry-run"}, {"mount", "-o", "remount,rw"}, {"check"}, {"scrub"}, {"scrub", "--pause"}, {"rebuild", "--onto", "new"}, {"unmount", "--force"}} {
		a.as(nobody).sxfs(command, a.point).exits(exitFailed).complains("permission denied", "only root")
	}
	a.as(nobody).sxfs("set", a.point, "name=mine").exits(exitFailed).complains("permission denied")
	a.status(exitOK)
}

func TestAsRootBindMounts(t *testing.T) {
	needRoot(t)
	t.Parallel()
	a := newArray(t, 3)
	a.mount()
	a.must("mount", "--bind", a.point, a.mkdir("bound"))
	a.sxfs("rebuild", "--onto", "bound/new", a.point).exits(exitFailed).complains("under the mount point")
	a.sxfs("unmount", a.point).exits(exitFailed).complains("also mounted", "bound")
	a.unmount("--force")
	a.sxfs("unmount", "bound").exits(exitFailed).complains("not an sxfs mount point")
}
