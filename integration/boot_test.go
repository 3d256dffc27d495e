package integration

import (
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// The exit codes of mount(8).
const (
	mountUsage  = 1
	mountFailed = 32
)

// withHelper runs a test where mount(8) finds the binary as its helper.
func withHelper(t *testing.T, test func(a *array, index string)) {
	inPrivateNamespace(t, func() {
		a := newArray(t, 4)
		sbin := a.mkdir("sbin")
		check(t, os.Symlink(*binary, sbin+"/mount.fuse.sxfs"))
		check(t, os.Symlink(*binary, sbin+"/mount.sxfs"))
		check(t, unix.Mount(sbin, "/sbin", "", unix.MS_BIND, ""))
		test(a, "index="+a.path("index"))
	})
}

func TestAsRootMountByType(t *testing.T) {
	withHelper(t, func(a *array, index string) {
		a.must("mount", "-t", "fuse.sxfs", "-o", index, a.path("d*"), a.point)
		writeFile(t, a.file("note"), "not synced")
		a.must("umount", a.point)

		options := index + ",ro,disk=" + strings.Join(a.disks, ",disk=")
		a.must("mount", "-f", "-t", "fuse.sxfs", "-o", options, "sxfs", a.point)
		if a.mountEntry() != nil {
			t.Fatal("mount -f has mounted")
		}
		a.must("mount", "-t", "sxfs", "-o", options, "sxfs", a.point)
		a.status(exitOK)
		wantFile(t, a.file("note"), "not synced")
		a.run("touch", a.file("new")).complains("Read-only")
		a.must("umount", a.point)

		a.run("mount", "-t", "fuse.sxfs", "-o", options+",fast", "sxfs", a.point).exits(mountUsage).complains(`"fast"`)
		a.run("mount", "-t", "fuse.sxfs", "-o", index, a.disks[0], a.point).exits(mountFailed).complains("too few disks")
	})
}

func TestAsRootFstab(t *testing.T) {
	withHelper(t, func(a *array, index string) {
		const usual = "defaults,noatime,nofail,_netdev,x-systemd.requires-mounts-for=/var,x-systemd.automount,X-mount.mkdir"
		writeFile(t, a.path("fstab"), fmt.Sprintf("%s %s fuse.sxfs %s,%s 0 0\n", a.path("d?"), a.point, usual, index))
		plugIn := a.unplug(a.disks[0])
		a.run("mount", "-a", "--fstab", "fstab").exits(exitOK).complains("degraded")
		if r := a.run("mount", "-a", "--fstab", "fstab").exits(exitOK); r.stderr != "" {
			t.Errorf("a second mount -a complains:\n%s", r)
		}
		a.run("mount", "-t", "fuse.sxfs", "-o", index+",ro", a.path("d?"), a.point).exits(mountFailed).complains("already mounted")
		plugIn() // as a disk does that is slow at boot: the glob did not match it
		a.waitUntilHealthy()
	})
}

// A copy may be half made, and what sxfs wrote to it would then be overwritten.
func TestALaterMatchOfAGlobIsNotTakenForAMissingDisk(t *testing.T) {
	t.Parallel()
	a := newArray(t, 4)
	a.must("mv", "d0", "away0")
	plugIn := a.unplug(a.disks[1])
	a.mkdir("d8") // a blank one that matches from the start
	a.sxfs("mount", "d?", a.point).exits(exitOK)
	a.must("cp", "-a", "away0/.", "d8")
	a.must("cp", "-a", "away0", "d9")
	plugIn()
	s := a.waitUntil("the late disk", func(s status) bool { return s.CanLose == 1 })
	if !slices.Equal(s.disksIn("online"), a.disks[1:]) {
		t.Errorf("the disks online are %q", s.disksIn("online"))
	}
}

func TestReadinessIsToldToSystemd(t *testing.T) {
	t.Parallel()
	a := newArray(t, 3, "--name", "tank")
	socket, err := net.ListenPacket("unixgram", a.path("notify"))
	check(t, err)
	defer socket.Close()
	a.env = append(a.env, "NOTIFY_SOCKET="+a.path("notify"))

	// The unit's own command, as systemd would expand it.
	_, command, _ := strings.Cut(string(readFile(t, "../cmd/sxfs/dist/sxfs@.service")), "ExecStart=@BINDIR@/sxfs ")
	command, _, _ = strings.Cut(command, "\n")
	writeFile(t, a.path("tank.conf"), "MOUNTPOINT="+a.point+"\nOPTIONS=noprotect\n")
	args := strings.Fields(strings.Replace(command, "/etc/sxfs/%i", a.path("tank"), 1))
	a.server = startServer(t, a.command(serverTimeout, *binary, args))

	message := make([]byte, 100)
	check(t, socket.SetReadDeadline(time.Now().Add(waitTimeout)))
	n, _, err := socket.ReadFrom(message)
	if check(t, err); string(message[:n]) != "READY=1" {
		t.Errorf("systemd is told %q", message[:n])
	}
	a.status(exitOK)
}

func TestTheNextCommandWaitsForAMountThatIsStopping(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		stop func(*array)
		next []string
	}{
		"SIGTERM, mount": {func(a *array) { a.server.signal(syscall.SIGTERM) }, []string{"mount", "d?", "mnt"}},
		"umount, status": {func(a *array) { a.must("fusermount3", "-uz", a.point) }, []string{"status", "d0", "d1", "d2"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a := newArray(t, 3)
			a.mount()
			writeFile(t, a.file("note"), "not synced")
			badger := a.server.child()
			check(t, syscall.Kill(badger, syscall.SIGSTOP)) // the last step of stopping waits for it
			c.stop(a)
			wait := a.start(*binary, c.next)
			time.Sleep(5 * time.Second) // past the patience for a disk that is simply in use
			check(t, syscall.Kill(badger, syscall.SIGCONT))
			wait().exits(exitOK)
			check(t, a.server.wait())
			if !slices.Contains(c.next, "mount") {
				a.mount()
			}
			wantFile(t, a.file("note"), "not synced")
		})
	}
}

func TestAsRootAUserMountsFromFstab(t *testing.T) {
	withHelper(t, func(root *array, _ string) {
		coverFUSEDevice(t, 0o666)
		a := newUserArray(t)
		etc := map[string]string{
			"fstab":  fmt.Sprintf("%s %s fuse.sxfs noauto,user 0 0\n", a.path("d?"), a.point),
			"passwd": fmt.Sprintf("root:x:0:0::/root:/bin/sh\nann:x:%d:%[1]d::%s:/bin/sh\n", nobody, a.dir),
		}
		for name, text := range etc {
			writeFile(t, root.path(name), text)
			check(t, os.Chmod(root.path(name), 0o644))
			check(t, unix.Mount(root.path(name), "/etc/"+name, "", unix.MS_BIND, ""))
		}
		a.must("env", "-i", "/bin/mount", a.point)
		a.status(exitOK)
		a.must("test", "-s", ".cache/sxfs/sxfs.log")
	})
}
