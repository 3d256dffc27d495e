package integration

import (
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"testing"
)

// A remote is a disk on another machine, set up as docs/network.md says. A Unix socket
// stands in for the network.
type remote struct {
	*shell
	name           string
	server, client *exec.Cmd
}

func (r *remote) socket() string { return r.path(r.name + ".socket") }
func (r *remote) folder() string { return r.path("nbd", r.name) }
func (r *remote) disk() string   { return r.folder() + "/nbd" }

// launch returns once a program has written the file that its option -P names.
func (r *remote) launch(program string, args ...any) *exec.Cmd {
	ready := r.path(r.name + "." + program)
	check(r.t, os.RemoveAll(ready))
	cmd := r.command(serverTimeout, program, append([]any{"-P", ready}, args...)...)
	check(r.t, cmd.Start())
	waitFor(r.t, program, func() bool { _, err := os.Stat(ready); return err == nil })
	return cmd
}

func (r *remote) connect() {
	check(r.t, os.RemoveAll(r.socket()))
	r.server = r.launch("nbdkit", "--foreground", "--unix", r.socket(), "--filter=limit", "file", r.path(r.name+".img"), "limit=1")
	r.client = r.launch("nbdfuse", "-C", "1", r.folder(), "--unix", r.socket())
}

// disconnect kills the server, and clears away the client's mount.
func (r *remote) disconnect() {
	check(r.t, r.server.Process.Signal(syscall.SIGKILL))
	_ = r.server.Wait() // it was killed
	r.run("fusermount3", "-uz", r.folder())
	_ = r.client.Wait() // it may end in any way, once sxfs has let go of the disk
}

func TestDisksOnOtherMachinesOutliveTheirServers(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	check(t, os.Chmod(s.mkdir("nbd"), 0o700))
	var remotes []*remote
	var disks []string
	for i := range 4 {
		r := &remote{shell: s, name: fmt.Sprint("host", i)}
		s.mkdir("nbd/" + r.name)
		s.must("truncate", "-s", "128M", s.path(r.name+".img"))
		r.connect()
		t.Cleanup(r.disconnect)
		remotes, disks = append(remotes, r), append(disks, r.disk())
	}
	if made := s.sxfs("create", "--parity", "1", disks).exits(exitOK); made.stderr != "" {
		t.Errorf("want no warning:\n%s", made)
	}
	a := &array{shell: s, disks: disks, point: s.mkdir("mnt")}
	t.Cleanup(a.cleanUp)
	a.mount()
	var space syscall.Statfs_t
	check(t, syscall.Statfs(a.point, &space))
	if free := int64(space.Bavail) * space.Frsize; free < 200*mib {
		t.Errorf("df shows %d bytes free", free)
	}
	writeNoise(t, a.file("before"), 12*mib)
	a.must("sync", a.point)
	if held := allocated(t, []string{s.path("host0.img")}); held > 16*mib {
		t.Errorf("%d bytes were sent to a disk that has 4 MiB of strips", held)
	}
	if second := s.run("nbdinfo", "nbd+unix://?socket="+remotes[0].socket()); second.code == exitOK {
		t.Errorf("a second client was let in:\n%s", second)
	}

	remotes[0].disconnect()
	writeNoise(t, a.file("meanwhile"), 12*mib)
	a.status(exitDegraded)
	remotes[0].connect()
	a.waitUntilHealthy()

	remotes[1].disconnect()
	defer remotes[1].connect()
	a.remount()
	wantNoise(t, a.file("before"), 12*mib)
	wantNoise(t, a.file("meanwhile"), 12*mib)
	a.unmount()
}
