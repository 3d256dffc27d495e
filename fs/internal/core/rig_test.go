package core

import (
	"bytes"
	"math/rand/v2"
	"syscall"
	"testing"

	"sxfs/metadata"
	"sxfs/raid"
	"sxfs/raid/raidtest"
)

const root = metadata.Root

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// wantErrno wants a refusal, which is never wrapped.
func wantErrno(t testing.TB, what string, err error, want syscall.Errno) {
	t.Helper()
	if errno, _ := err.(syscall.Errno); errno != want {
		t.Errorf("%s gives %v, want %v", what, err, want)
	}
}

// errorOf drops the other result of a call.
func errorOf[T any](_ T, err error) error { return err }

// A rig is a filesystem on three disks in memory.
type rig struct {
	*FS
	t       *testing.T
	machine *raidtest.Machine
}

func newRig(t *testing.T, diskSize int64) *rig {
	t.Parallel()
	m := raidtest.NewMachine(1, false)
	m.DiskSize = diskSize
	var o raid.CreateOptions
	o.Host = m.Host
	must(t, errorOf(raid.Create([]string{"/a", "/b", "/c"}, o)))
	return rigOn(t, m)
}

func rigOn(t *testing.T, m *raidtest.Machine) *rig {
	t.Helper()
	array, err := raid.Open(m.Paths(), raid.Options{Host: m.Host, Index: t.TempDir()})
	must(t, err)
	t.Cleanup(func() { must(t, array.Close()) })
	f, err := New(array, Options{Relatime: true, Clock: m.Now})
	must(t, err)
	t.Cleanup(func() { must(t, f.Close()) })
	return &rig{f, t, m}
}

// afterPowerCut commits, and returns the filesystem as the next mount would find it.
func (r *rig) afterPowerCut() *rig {
	r.t.Helper()
	must(r.t, r.Sync())
	return rigOn(r.t, r.machine.PowerCut())
}

// make makes a file, and keeps no reference to it.
func (r *rig) make(dir Ino, name string, mode uint32) Ino {
	r.t.Helper()
	n, err := r.Make(dir, name, Spec{Mode: mode})
	must(r.t, err)
	r.Forget(n.Ino, 1)
	return n.Ino
}

func (r *rig) file(name string) Ino { return r.make(root, name, syscall.S_IFREG|0o644) }

func (r *rig) stat(ino Ino) Inode {
	r.t.Helper()
	n, err := r.Stat(ino)
	must(r.t, err)
	return n
}

func (r *rig) truncate(ino Ino, size int64) {
	r.t.Helper()
	must(r.t, errorOf(r.SetAttr(ino, Change{Size: &size})))
}

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data) // which cannot fail
	return data
}

const extentSize = 10

// shredded makes a file of many extents, by writing it backward.
func (r *rig) shredded(name string, extents int) (Ino, []byte) {
	r.t.Helper()
	ino, data := r.file(name), noise(extents*extentSize)
	for at := len(data) - extentSize; at >= 0; at -= extentSize {
		must(r.t, errorOf(r.Write(ino, data[at:at+extentSize], int64(at), nil)))
	}
	return ino, data
}

func (r *rig) wantContents(ino Ino, want []byte) {
	r.t.Helper()
	got := bytes.Repeat([]byte{0xff}, len(want)+1)
	n, err := r.Read(ino, got, 0)
	if must(r.t, err); !bytes.Equal(got[:n], want) {
		r.t.Fatalf("inode %d has %d bytes that are not the %d expected", ino, n, len(want))
	}
}

// wantTidy sweeps, and expects no orphans, some inodes beside the root, and some live bytes.
func (r *rig) wantTidy(inodes uint64, live int64) {
	r.t.Helper()
	must(r.t, r.Sweep())
	must(r.t, r.array.View(func(tx *metadata.Tx) error {
		if orphans := tx.Orphans(0, 10); len(orphans) > 0 || tx.InodeCount()-1 != inodes || tx.LiveBytes() != live {
			r.t.Errorf("orphans %v, %d inodes and %d bytes are left, want none, %d and %d", orphans, tx.InodeCount()-1, tx.LiveBytes(), inodes, live)
		}
		return nil
	}))
}
