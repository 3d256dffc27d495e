package core

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"sxfs/metadata"
)

// The kernel refuses most of these before they reach a mount.
func TestRefusalsChangeNothing(t *testing.T) {
	r := newRig(t, roomy)
	dir, file := r.make(root, "dir", syscall.S_IFDIR), r.file("file")
	sub := r.make(dir, "sub", syscall.S_IFDIR)
	r.make(root, "empty", syscall.S_IFDIR)
	inodes := func() []Inode { return []Inode{r.stat(root), r.stat(dir), r.stat(sub), r.stat(file)} }
	before := inodes()
	r.machine.Tick(1)

	mknod := func(dir Ino, name string) error { return errorOf(r.Make(dir, name, Spec{Mode: syscall.S_IFREG})) }
	for want, errs := range map[syscall.Errno][]error{
		syscall.EEXIST:       {mknod(root, "dir"), r.Rename(root, "file", root, "dir", unix.RENAME_NOREPLACE)},
		syscall.ENAMETOOLONG: {mknod(root, strings.Repeat("x", MaxName+1))},
		syscall.ENOENT:       {r.Unlink(root, "none"), r.Rename(root, "file", root, "none", unix.RENAME_EXCHANGE)},
		syscall.ENOTDIR:      {mknod(file, "x"), r.Rmdir(root, "file"), r.Rename(root, "dir", root, "file", 0)},
		syscall.EISDIR:       {r.Unlink(root, "empty"), r.Rename(root, "file", root, "empty", 0), errorOf(r.Write(dir, []byte{1}, 0, nil))},
		syscall.ENOTEMPTY:    {r.Rmdir(root, "dir"), r.Rename(root, "empty", root, "dir", 0), r.Rename(dir, "sub", root, "dir", 0)},
		syscall.EPERM:        {errorOf(r.Link(dir, root, "x"))},
		syscall.ESTALE:       {mknod(999, "x")},
		syscall.EOPNOTSUPP:   {r.Allocate(file, 0, 1, unix.FALLOC_FL_PUNCH_HOLE), r.SetXattr(file, "other.x", nil, 0, nil)},
		syscall.EINVAL: {
			mknod(root, "a/b"), mknod(root, ".."), r.Rename(root, "dir", sub, "x", 0),
			r.Rename(dir, "sub", root, "dir", unix.RENAME_EXCHANGE), r.Rename(root, "file", root, "x", unix.RENAME_WHITEOUT),
			r.RenameWithWhiteout(root, "file", root, "dir", unix.RENAME_EXCHANGE, 0, 0),
			r.SetXattr(file, accessACL, []byte{2}, 0, nil), r.Allocate(file, -1, 1, 0), errorOf(r.Readlink(file)),
		},
	} {
		for i, err := range errs {
			wantErrno(t, fmt.Sprint("call ", i), err, want)
		}
	}
	if after := inodes(); !slices.Equal(after, before) {
		t.Errorf("the inodes are %+v, and were %+v", after, before)
	}
	r.wantTidy(4, 0)
}

func TestAWhiteoutTakesThePlaceOfTheOldName(t *testing.T) {
	r := newRig(t, roomy)
	dir := r.make(root, "dir", syscall.S_IFDIR)
	for _, name := range []string{"a", "b", "c", "replaced"} {
		r.file(name)
	}
	must(t, r.RenameWithWhiteout(root, "a", root, "new", unix.RENAME_NOREPLACE, 7, 8))
	must(t, r.RenameWithWhiteout(root, "b", root, "replaced", 0, 7, 8))
	must(t, r.RenameWithWhiteout(root, "c", dir, "moved", 0, 7, 8))
	must(t, r.RenameWithWhiteout(root, "dir", root, "folder", 0, 7, 8))
	wantErrno(t, "replacing", r.RenameWithWhiteout(root, "new", root, "a", unix.RENAME_NOREPLACE, 7, 8), syscall.EEXIST)

	r = r.afterPowerCut()
	var listed []string
	must(t, r.ReadDir(root, parentCookie, true, func(e metadata.Entry, n *Inode) bool {
		listed = append(listed, fmt.Sprintf("%s %o %d:%d", e.Name, n.Mode, n.UID, n.GID))
		return true
	}))
	want := []string{
		"dir 20000 7:8", "a 20000 7:8", "b 20000 7:8", "c 20000 7:8",
		"replaced 100644 0:0", "new 100644 0:0", "folder 40000 0:0",
	}
	if !slices.Equal(listed, want) {
		t.Errorf("the directory lists %q, want %q", listed, want)
	}
	r.wantTidy(8, 0)
}

func TestTooManyLinks(t *testing.T) {
	r := newRig(t, roomy)
	ino := r.file("file")
	for i := range MaxLinks - 1 {
		must(t, errorOf(r.Link(ino, root, fmt.Sprint(i))))
	}
	wantErrno(t, "one more link", errorOf(r.Link(ino, root, "more")), syscall.EMLINK)
	must(t, r.Rename(root, "file", root, "renamed", 0))
}

func TestAListingMeetsEachRenamedFileOnce(t *testing.T) {
	r := newRig(t, roomy)
	want := []Ino{r.file("a"), r.file("b"), r.file("c")}
	var met []Ino
	for after := uint64(parentCookie); len(met) <= len(want); {
		var next metadata.Entry
		must(t, r.ReadDir(root, after, false, func(e metadata.Entry, _ *Inode) bool { next = e; return false }))
		if next.Name == "" {
			break
		}
		must(t, r.Rename(root, next.Name, root, next.Name+".old", 0))
		met, after = append(met, next.Ino), next.Cookie
	}
	if !slices.Equal(met, want) {
		t.Errorf("the listing met %v, want %v", met, want)
	}
}

type memberOf uint32

func (m memberOf) InGroup(gid uint32) bool { return uint32(m) == gid }

func TestOnlyAMemberMakesAProgramThatRunsAsADirectorysGroup(t *testing.T) {
	const group, program = 50, syscall.S_IFREG | syscall.S_ISGID | 0o755
	r := newRig(t, 256<<20)
	dir, err := r.Make(root, "shared", Spec{Mode: syscall.S_IFDIR | syscall.S_ISGID | 0o777, GID: group})
	must(t, err)
	for name, c := range map[string]struct {
		caller memberOf
		want   uint32
	}{"member": {group, program}, "stranger": {group + 1, program &^ syscall.S_ISGID}} {
		n, err := r.Make(dir.Ino, name, Spec{Mode: program, Caller: c.caller})
		must(t, err)
		if n.Mode != c.want || n.GID != group {
			t.Errorf("a %s's file has mode %o and group %d", name, n.Mode, n.GID)
		}
	}
}
