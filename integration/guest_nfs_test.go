//go:build guest

package integration

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// needGuest keeps a test that takes over the NFS server or the disks from running
// anywhere but under guest.sh.
func needGuest(t *testing.T) {
	t.Helper()
	if !strings.Contains(string(readFile(t, "/proc/mounts")), "upperdir=/changes/upper") {
		t.Fatal("this test runs only in the guest of make test-guest")
	}
}

// An export is the kernel's NFS server, sharing an array on loopback.
type export struct {
	*array
	mountd *exec.Cmd
}

func newExport(a *array) *export {
	a.must("modprobe", "-a", "nfsd", "nfsv4")
	a.must("mount", "-t", "nfsd", "nfsd", "/proc/fs/nfsd")
	a.must("sh", "-c", "mkdir -p /var/lib/nfs/v4recovery && touch /var/lib/nfs/etab /var/lib/nfs/rmtab")
	return &export{array: a}
}

// start uses the options of operating.md. An fsid of 0 makes this NFSv4's root.
func (e *export) start() {
	e.must("exportfs", "-i", "-o", "rw,sync,no_subtree_check,mountpoint,fsid=0,no_root_squash", "127.0.0.1:"+e.point)
	e.mountd = e.command(serverTimeout, "rpc.mountd", "--foreground", "--no-nfs-version", "3", "--no-udp", "--no-tcp")
	check(e.t, e.mountd.Start())
	e.must("rpc.nfsd", "--host", "127.0.0.1", "--no-nfs-version", "3", "--grace-time", "10", "--lease-time", "10", "4")
}

func (e *export) stop() {
	e.must("rpc.nfsd", "0")
	e.must("exportfs", "-ua")
	e.must("exportfs", "-f")
	_, _ = e.mountd.Process.Kill(), e.mountd.Wait()
}

func TestInGuestAFileOpenOverNFSSurvivesARestart(t *testing.T) {
	needGuest(t)
	a := newArray(t, 3)
	a.mount()
	server := newExport(a)
	server.start()
	t.Cleanup(server.stop)
	client := a.mkdir("client")
	check(t, unix.Mount("127.0.0.1:/", client, "nfs4", 0, "vers=4.2,addr=127.0.0.1,clientaddr=127.0.0.1,timeo=20"))
	t.Cleanup(func() { check(t, unix.Unmount(client, unix.MNT_FORCE|unix.MNT_DETACH)) })

	a.mkdir("client/dir")
	file := openFile(t, client+"/dir/file", os.O_CREATE|os.O_RDWR)
	data := noise("file")
	var size int64
	grow := func() {
		check(t, copyN(file, data, mib))
		size += mib
	}
	grow()
	check(t, file.Sync())

	for round, restart := range []struct {
		name string
		stop func()
	}{
		{"an unmount", func() { a.unmount() }},
		{"a crash", func() { a.crash(); a.remove(a.path("index")) }},
	} {
		// The server takes these bytes, and may not yet have been asked to commit them.
		grow()
		check(t, unix.SyncFileRange(fdOf(file), 0, 0, unix.SYNC_FILE_RANGE_WRITE_AND_WAIT))
		server.stop() // first, since a call that meets a dead mount fails
		restart.stop()
		a.mount()
		// Only its handle can lead to the file now.
		dir := fmt.Sprint("moved", round)
		a.must("sh", "-c", "mv mnt/* mnt/"+dir)
		server.start()

		grow()
		check(t, errors.Join(file.Sync(), unix.Fadvise(fdOf(file), 0, 0, unix.FADV_DONTNEED)))
		wantNoise(t, a.file(dir+"/file"), size)
		got, err := io.ReadAll(io.NewSectionReader(file, 0, size+1))
		check(t, err)
		wantEqual(t, "whether the client reads it all after "+restart.name, string(got) == string(readFile(t, a.file(dir+"/file"))), true)
	}

	// The kernel's server asks about holes with no process behind it.
	check(t, file.Truncate(2*size))
	hole, err := file.Seek(0, unix.SEEK_HOLE)
	check(t, err)
	wantEqual(t, "the hole", hole, size)
}
