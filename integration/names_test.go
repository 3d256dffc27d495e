package integration

import (
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"
)

func TestRenameFlags(t *testing.T) {
	t.Parallel()
	a := newArray(t, 3)
	a.mount()
	rename := func(from, to string, flags uint) error {
		return unix.Renameat2(unix.AT_FDCWD, a.file(from), unix.AT_FDCWD, a.file(to), flags)
	}
	a.script(a.shell, "mkdir -p left/dir right; echo inner >left/dir/inner; echo outer >right/file").exits(0)
	wantErrno(t, "replacing", rename("right/file", "left/dir/inner", unix.RENAME_NOREPLACE), unix.EEXIST)
	wantErrno(t, "exchanging with nothing", rename("right/file", "nothing", unix.RENAME_EXCHANGE), unix.ENOENT)
	wantErrno(t, "exchanging with an ancestor", rename("left/dir", "left", unix.RENAME_EXCHANGE), unix.EINVAL)
	check(t, rename("right/file", "right/new", unix.RENAME_NOREPLACE))
	check(t, rename("left/dir", "right/new", unix.RENAME_EXCHANGE))

	a.remount()
	wantFile(t, a.file("left/dir"), "outer\n")
	wantFile(t, a.file("right/new/inner"), "inner\n")
	wantEqual(t, "the links of left", statOf(t, a.file("left")).Nlink, 2)
	wantEqual(t, "the links of right", statOf(t, a.file("right")).Nlink, 3)
	wantEqual(t, "the moved directory's parent", listFrom(t, a.file("right/new"), 0)[1].ino, statOf(t, a.file("right")).Ino)
}

type dirent struct {
	name   string
	ino    uint64
	cookie int64
}

// listFrom reads a directory from a cookie on, as an NFS server does.
func listFrom(t *testing.T, path string, cookie int64) (entries []dirent) {
	t.Helper()
	dir := openFile(t, path, os.O_RDONLY)
	defer dir.Close()
	check(t, errorOf(unix.Seek(fdOf(dir), cookie, io.SeekStart)))
	buffer := make([]byte, blockSize+unsafe.Sizeof(unix.Dirent{}))
	for {
		n, err := unix.Getdents(fdOf(dir), buffer[:blockSize])
		if check(t, err); n == 0 {
			return entries
		}
		for at := 0; at < n; {
			e := (*unix.Dirent)(unsafe.Pointer(&buffer[at]))
			entries = append(entries, dirent{unix.ByteSliceToString(buffer[at+int(unsafe.Offsetof(e.Name)):]), e.Ino, e.Off})
			at += int(e.Reclen)
		}
	}
}

func TestInodeNumbersAndCookiesAreStable(t *testing.T) {
	t.Parallel()
	a := newArray(t, 3)
	a.mount()
	for i := range 600 {
		writeFile(t, a.file(fmt.Sprint("file", i)), "")
	}
	before := listFrom(t, a.point, 0)
	wantEqual(t, "the number of entries", len(before), 602)
	for _, gone := range slices.Concat(before[100:301], before[601:]) {
		check(t, os.Remove(a.file(gone.name)))
	}
	a.unmount()
	a.remove(a.path("index"))
	a.mount()

	if rest := listFrom(t, a.point, before[300].cookie); !slices.Equal(rest, before[301:601]) {
		t.Errorf("after a deleted entry's cookie come %v", rest)
	}
	writeFile(t, a.file("new"), "")
	added, last := listFrom(t, a.point, before[600].cookie), before[601]
	if len(added) != 1 || added[0].ino <= last.ino || added[0].cookie <= last.cookie {
		t.Errorf("%v takes the number or the cookie of the deleted %v", added, last)
	}
}

func TestAsRootFileHandlesOutlastAMount(t *testing.T) {
	a := newRootMount(t)
	a.script(a.shell, "mkdir -p a/b/c; echo text >a/b/file; : >gone").exits(0)
	handles := map[string]unix.FileHandle{}
	for _, name := range []string{"a/b/c", "a/b/file", "gone"} {
		handle, _, err := unix.NameToHandleAt(unix.AT_FDCWD, a.file(name), 0)
		check(t, err)
		handles[name] = handle
	}
	a.script(a.shell, "rm gone; : >gone; mv a/b moved").exits(0)
	a.remount()

	root := openFile(t, a.point, os.O_RDONLY)
	reopen := func(name string) string {
		fd, err := unix.OpenByHandleAt(fdOf(root), handles[name], unix.O_RDONLY|unix.O_CLOEXEC)
		check(t, err)
		t.Cleanup(func() { check(t, unix.Close(fd)) })
		return fmt.Sprint("/proc/self/fd/", fd)
	}
	wantFile(t, reopen("a/b/file"), "text\n")
	path, err := os.Readlink(reopen("a/b/c"))
	check(t, err)
	wantEqual(t, "the directory's path", path, a.file("moved/c"))
	wantErrno(t, "a deleted file's handle", errorOf(unix.OpenByHandleAt(fdOf(root), handles["gone"], unix.O_RDONLY)), unix.ESTALE)
}

// The kill comes before the commit, unless this process is held up. Either way
// the handle must not lead to another file.
func TestAsRootHandlesOfFilesLostInACrashStayStale(t *testing.T) {
	a := newRootMount(t)
	var handles []unix.FileHandle
	for i := range 3 {
		lost := a.file(fmt.Sprint("lost", i))
		writeFile(t, lost, "")
		handle, _, err := unix.NameToHandleAt(unix.AT_FDCWD, lost, 0)
		check(t, err)
		handles = append(handles, handle)
		a.crash()
		if i == 1 { // a command that stops the array cleanly comes in between
			a.sxfs("scrub", a.disks).exits(exitOK)
		}
		a.mount()
	}
	for i := range 5 {
		writeFile(t, a.file(fmt.Sprint("new", i)), "another's")
	}
	root := openFile(t, a.point, os.O_RDONLY)
	for _, handle := range handles {
		fd, err := unix.OpenByHandleAt(fdOf(root), handle, unix.O_RDONLY|unix.O_CLOEXEC)
		if err != nil {
			wantErrno(t, "a lost file's handle", err, unix.ESTALE)
			continue
		}
		wantFile(t, fmt.Sprint("/proc/self/fd/", fd), "")
		check(t, unix.Close(fd))
	}
}

func TestNamesAreBytes(t *testing.T) {
	t.Parallel()
	a := newArray(t, 3)
	a.mount()
	names := []string{"name", "NAME", "\u00e9", "e\u0301", "\xff\xfe", " ", "a\nb\\", "...", strings.Repeat("\x80", 255)}
	for _, name := range names {
		writeFile(t, a.file(name), name)
	}
	a.remount()
	var listed []string
	for _, e := range listFrom(t, a.point, 0)[2:] {
		listed = append(listed, e.name)
		wantFile(t, a.file(e.name), e.name)
	}
	if !slices.Equal(listed, names) {
		t.Errorf("the listing is %q, want %q", listed, names)
	}
}

func TestLimits(t *testing.T) {
	t.Parallel()
	const maxSize = 1 << 60
	a := newArray(t, 3)
	a.mount()
	path, x := a.file("file"), func(n int) string { return strings.Repeat("x", n) }
	file := openFile(t, path, os.O_CREATE|os.O_RDWR)

	long := a.file(x(256))
	wantErrno(t, "stat of a long name", errorOf(os.Stat(long)), unix.ENAMETOOLONG)
	wantErrno(t, "mkdir of a long name", os.Mkdir(long, 0o755), unix.ENAMETOOLONG)
	wantErrno(t, "rename to a long name", os.Rename(path, long), unix.ENAMETOOLONG)
	check(t, os.Symlink(x(4095), a.file("link")))
	wantErrno(t, "a long target", os.Symlink(x(4096), a.file("other")), unix.ENAMETOOLONG)

	check(t, unix.Setxattr(path, "user."+x(250), []byte(x(64*kib)), 0))
	wantErrno(t, "a long xattr name", unix.Setxattr(path, "user."+x(251), nil, 0), unix.ERANGE)
	wantErrno(t, "a long xattr value", unix.Setxattr(path, "user.x", []byte(x(64*kib+1)), 0), unix.E2BIG)
	for i := range 255 {
		check(t, unix.Setxattr(path, fmt.Sprintf("user.%0250d", i), nil, 0))
	}
	wantErrno(t, "more xattrs than can be listed", unix.Setxattr(path, "user.x", nil, 0), unix.ENOSPC)

	writeAt(t, file, "end", maxSize-3)
	wantErrno(t, "a write past the largest size", errorOf(file.WriteAt([]byte("x"), maxSize)), unix.EFBIG)
	wantErrno(t, "truncate past the largest size", file.Truncate(maxSize+1), unix.EFBIG)
	wantErrno(t, "fallocate past the largest size", unix.Fallocate(fdOf(file), 0, maxSize, 1), unix.EFBIG)
	check(t, file.Close())

	a.remount()
	wantEqual(t, "the largest file's end", a.must("tail", "-c", "3", path), "end")
	wantEqual(t, "the longest target", a.must("readlink", a.file("link")), x(4095))
	value, err := getXattr(path, "user."+x(250))
	check(t, err)
	wantEqual(t, "the longest value's length", len(value), 64*kib)
	listed, err := unix.Listxattr(path, make([]byte, 64*kib))
	check(t, err)
	wantEqual(t, "the longest list's length", listed, 64*kib)
}
