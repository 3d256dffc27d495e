package integration

import (
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

type snapshotList struct {
	Snapshots []struct {
		Name        string `json:"name"`
		UniqueBytes int64  `json:"unique_bytes"`
	} `json:"snapshots"`
	Bytes  int64 `json:"snapshot_bytes"`
	Hidden bool  `json:"hidden"`
}

// snapshot takes one, and returns its top directory.
func (a *array) snapshot(name string) string {
	a.t.Helper()
	a.sxfs("snapshot", "create", a.point, name).exits(exitOK)
	return a.file(".snapshots/" + name)
}

func (a *array) deleteSnapshots(namesAndFlags ...string) {
	a.t.Helper()
	a.sxfs("snapshot", "delete", a.point, namesAndFlags).exits(exitOK)
}

func (a *array) snapshots() snapshotList {
	a.t.Helper()
	return decode[snapshotList](a.sxfs("snapshot", "list", "--json", a.point).exits(exitOK))
}

func TestASnapshotHoldsTheKernelsPagesAndSurvivesAKill(t *testing.T) {
	forEachKernel(t, func(t *testing.T, a *array, mount func(...string)) {
		for _, option := range []string{"rw", "writeback"} {
			mount("-o", option)
			unmap := scatter(t, a.file("mapped-"+option))
			open := openFile(t, a.file("open"), os.O_CREATE|os.O_WRONLY|os.O_TRUNC)
			writeAt(t, open, option, 0)
			a.snapshot(option)
			writeAt(t, open, "later", 0)
			a.crash()
			unmap()
			abandon(t, open)
		}
		a.mount()
		for _, option := range []string{"rw", "writeback"} {
			wantScattered(t, a.file(".snapshots/"+option+"/mapped-"+option))
			wantFile(t, a.file(".snapshots/"+option+"/open"), option)
		}
	})
}

func TestAsRootASnapshotIsTheTreeAsItWas(t *testing.T) {
	a := newRootMount(t, "-o", "relatime")
	f := furnisher{a.shell, a.point}
	f.everyKind("files")
	a.script(a.shell, "mkdir -m 700 private; echo secret >private/file").exits(exitOK)
	f.setTimes()
	want := describeTree(t, a.point, substance)
	top := a.snapshot("then")
	wantSameTree(t, describeTree(t, top, substance), want)

	f.revise("files")
	a.script(a.shell, "chmod 755 private; chown -hR 7 files; setfacl -Rb files").exits(exitOK)
	a.snapshot("between")
	a.script(a.shell, "rm -r files").exits(exitOK)
	a.remount()
	wantSameTree(t, describeTree(t, top, substance), want)
	wantEqual(t, "the inode of a second link", statOf(t, top+"/files/deep/er/link").Ino, statOf(t, top+"/files/linked").Ino)
	a.script(a.as(alice), "cat private/file .snapshots/then/files/linked").exits(exitOK)
	a.script(a.as(alice), "cat .snapshots/then/private/file").exits(1).complains("Permission denied")
	a.as(alice).sxfs("snapshot", "diff", a.point, "then").exits(exitFailed).complains("permission denied")

	// No walk finds the snapshots, and no two of their files pass for one.
	seen := a.script(a.shell, "ls -aR; find; du -a; rsync -r --list-only .; tar cvf /dev/null .").exits(exitOK).stdout
	if strings.Contains(seen, "snapshots") || !strings.Contains(seen, "private/file") {
		t.Errorf("the walks find:\n%s", seen)
	}
	wantEqual(t, "the listing", a.script(a.shell, "ls -A .snapshots; ls -A .snapshots/then").stdout, "between\nthen\nfiles\nprivate\n")
	wantEqual(t, "the count of inodes", a.script(a.shell, "stat -c %i private/file .snapshots/*/private/file | sort -u | wc -l").stdout, "3\n")

	a.script(a.shell, "rm -r private; cp -a .snapshots/then/. .").exits(exitOK)
	wantSameTree(t, describeTree(t, a.point, substance), want)
}

// moreChanges are like flagChanges, for what else a directory could be asked to do.
var moreChanges = map[string]func(in string) error{
	"open to write": func(in string) error { return through(in+"file", unix.O_WRONLY, func(int) error { return nil }) },
	"open to empty": func(in string) error {
		return through(in+"file", unix.O_RDONLY|unix.O_TRUNC, func(int) error { return nil })
	},
	"mkdir":      func(in string) error { return unix.Mkdir(in+"new", 0o755) },
	"mkfifo":     func(in string) error { return unix.Mkfifo(in+"new", 0o644) },
	"symlink":    func(in string) error { return unix.Symlink("file", in+"new") },
	"chattr":     func(in string) error { return setFlags(in+"file", immutable) },
	"link out":   func(in string) error { return unix.Link(in+"file", in+"../../new") },
	"link in":    func(in string) error { return unix.Link(in+"../../file", in+"new") },
	"take out":   func(in string) error { return unix.Rename(in+"file", in+"../../new") },
	"put in":     func(in string) error { return unix.Rename(in+"../../file", in+"new") },
	"make one":   func(in string) error { return unix.Mkdir(in+"../new", 0o755) },
	"remove one": func(in string) error { return unix.Rmdir(in) },
	"rename one": func(in string) error { return unix.Rename(in, in+"../new") },
	"chmod all":  func(in string) error { return unix.Chmod(in+"..", 0o777) },
	"remove all": func(in string) error { return unix.Rmdir(filepath.Join(in, "..")) },
	"rename all": func(in string) error { return unix.Rename(filepath.Join(in, ".."), in+"../../new") },
}

func TestAsRootASnapshotRefusesEveryChange(t *testing.T) {
	needRoot(t)
	forEachCache(t, func(t *testing.T, a *array, _ string) {
		a.script(a.shell, "mkdir dir; echo text | tee file other dir/inner; setfattr -n user.old file").exits(exitOK)
		want := describeTree(t, a.point, everything)
		top := a.snapshot("then")
		changes := maps.Clone(flagChanges)
		maps.Copy(changes, moreChanges)
		for name, change := range changes {
			wantErrno(t, name, change(top+"/"), unix.EROFS)
		}
		wantSameTree(t, describeTree(t, top, everything), want)
		wantSameTree(t, describeTree(t, a.point, everything), want)
	})
}

func TestAsRootSetIDBitsAndDevicesInSnapshotsAreInert(t *testing.T) {
	a := newRootMount(t, "-o", "suid,dev")
	a.script(a.shell, "cp /usr/bin/id /usr/bin/cat .; chmod 6755 id; mknod -m 666 zero c 1 5").exits(exitOK)
	check(t, unix.Setxattr(a.file("cat"), capabilities, []byte(netRaw), 0))
	top := a.snapshot("then")
	powers := func(dir string) string {
		return a.script(a.as(alice), "cd "+dir+"; ./id -u; ./id -g; ./cat /proc/self/status | grep -c 'CapEff.*2000' ||:; head -c 3 zero | wc -c").stdout
	}
	wantInert := func() {
		t.Helper()
		wantEqual(t, "the powers of the live files", powers("."), "0\n0\n1\n3\n")
		wantEqual(t, "the powers of the snapshot's", powers(top), fmt.Sprintf("%d\n%[1]d\n0\n0\n", alice))
	}
	wantInert()

	a.remount()
	openFile(t, top+"/id", unix.O_PATH) // which keeps it in the kernel's cache
	device := openFile(t, top+"/zero", unix.O_PATH)
	wantMode(t, top+"/id", 0o6755)
	powers(top)
	a.sxfs("mount", "-o", "remount,suid,dev", a.point).exits(exitFailed).complains("a device in a snapshot is in use")
	check(t, device.Close())
	a.sxfs("mount", "-o", "remount,suid,dev", a.point).exits(exitOK)
	wantInert()
}

func TestTheUsersOwnEntryHidesTheSnapshots(t *testing.T) {
	t.Parallel()
	a := newArray(t, 3)
	a.mount()
	a.script(a.shell, "mkdir .snapshots; echo mine >.snapshots/file").exits(exitOK)
	a.sxfs("snapshot", "create", a.point, "then").exits(exitOK).complains("hides the snapshots", "snapshot_dir=")
	a.sxfs("snapshot", "list", a.point).exits(exitOK).complains("hides the snapshots")
	wantEqual(t, "the listing", a.script(a.shell, "ls -A; ls .snapshots").stdout, ".snapshots\nfile\n")

	a.remount("-o", "snapshot_dir=old times")
	wantFile(t, a.file("old times/then/.snapshots/file"), "mine\n")
	wantEqual(t, "hidden", a.snapshots().Hidden, false)

	a.remount()
	wantFile(t, a.file(".snapshots/file"), "mine\n")
	check(t, os.Rename(a.file(".snapshots"), a.file("moved")))
	wantFile(t, a.file(".snapshots/then/.snapshots/file"), "mine\n")
	check(t, unix.Rename(a.file("moved"), a.file(".snapshots")))
	wantFile(t, a.file(".snapshots/file"), "mine\n")
}

func TestAsRootHandlesIntoSnapshotsLastUntilTheDeletion(t *testing.T) {
	a := newRootMount(t)
	a.script(a.shell, "mkdir -p a/b; echo old >a/b/file").exits(exitOK)
	top := a.snapshot("then")
	a.script(a.shell, "rm -r a").exits(exitOK)
	handles := make(map[string]unix.FileHandle)
	for _, path := range []string{top + "/a/b/file", top + "/a/b", top, a.file(".snapshots")} {
		handle, _, err := unix.NameToHandleAt(unix.AT_FDCWD, path, 0)
		check(t, err)
		handles[path] = handle
	}
	reopen := func(path string, use func(reopened string)) error {
		return through(a.point, unix.O_RDONLY, func(root int) error {
			fd, err := unix.OpenByHandleAt(root, handles[path], unix.O_RDONLY|unix.O_CLOEXEC)
			if err != nil {
				return err
			}
			use(fmt.Sprint("/proc/self/fd/", fd))
			return unix.Close(fd)
		})
	}
	for path := range handles {
		a.remount() // so that the kernel knows none of the names
		check(t, reopen(path, func(reopened string) {
			if strings.HasSuffix(path, "file") {
				wantFile(t, reopened, "old\n")
			} else {
				wantEqual(t, "the directory's path", a.must("readlink", strings.Replace(reopened, "self", fmt.Sprint(os.Getpid()), 1)), path)
			}
		}))
	}

	a.deleteSnapshots("then")
	a.script(a.shell, "mkdir -p a/b; echo new >a/b/file").exits(exitOK)
	a.snapshot("then")
	for _, path := range []string{top + "/a/b/file", top + "/a/b", top} {
		wantErrno(t, "the handle of "+path, reopen(path, func(string) {}), unix.ESTALE)
	}
}

func TestOpenFilesOfADeletedSnapshotAreStale(t *testing.T) {
	forEachCache(t, func(t *testing.T, a *array, _ string) {
		writeNoise(t, a.file("cached"), mib)
		writeNoise(t, a.file("unread"), mib)
		top, other := a.snapshot("then"), a.snapshot("other")
		var files []*os.File
		for _, path := range []string{top + "/cached", top + "/unread", top, other + "/cached"} {
			files = append(files, openFile(t, path, os.O_RDONLY))
		}
		wantNoise(t, top+"/cached", mib)
		wantEqual(t, "the listing", a.must("ls", top, a.file(".snapshots")), fmt.Sprintf("%s:\nother\nthen\n\n%s:\ncached\nunread", a.file(".snapshots"), top))

		a.deleteSnapshots("then", "--background")
		wantEqual(t, "the listing", a.must("ls", a.file(".snapshots")), "other")
		wantErrno(t, "the deleted snapshot's path", errorOf(os.Stat(top+"/cached")), unix.ENOENT)
		writeFile(t, a.file("cached"), "other bytes")
		a.snapshot("then")
		for _, file := range files[:2] {
			wantErrno(t, "reading "+file.Name(), errorOf(file.ReadAt(make([]byte, 10), 0)), unix.ESTALE)
			wantErrno(t, "fstat of "+file.Name(), errorOf(file.Stat()), unix.ESTALE)
		}
		wantErrno(t, "listing", errorOf(files[2].Readdirnames(0)), unix.ESTALE)
		check(t, errorOf(files[3].ReadAt(make([]byte, 10), 0)))
		wantFile(t, top+"/cached", "other bytes")
	})
}

func TestSnapshotCommandsMeetAnUnmount(t *testing.T) {
	t.Parallel()
	a := newArray(t, 3)
	const loop = `exec 3<>"$1/held"; for n in $(seq 1000); do
		"$0" snapshot create "$1" kept$2-$n >/dev/null && echo kept$2-$n &&
		"$0" snapshot create "$1" brief$2-$n >/dev/null && cat "$1/.snapshots/brief$2-$n/held" && "$0" snapshot delete "$1" brief$2-$n >/dev/null || exit 0
	done`
	var confirmed []string
	for round := range 2 {
		a.mount()
		var waits []func() result
		for i := range 3 {
			waits = append(waits, a.start("sh", "-c", loop, *binary, a.point, fmt.Sprint(round, "-", i)))
		}
		waitFor(t, "some snapshots", func() bool { return strings.Count(a.server.log(), "snapshots deleted") >= 4 })
		a.server.signal(syscall.SIGTERM)
		a.waitForServer()
		for _, wait := range waits {
			confirmed = append(confirmed, strings.Fields(wait().exits(exitOK).stdout)...)
		}
	}
	a.mount("-o", "ro")
	found, err := fs.Glob(os.DirFS(a.file(".snapshots")), "kept*")
	if check(t, err); len(confirmed) < 8 || slices.ContainsFunc(confirmed, func(name string) bool { return !slices.Contains(found, name) }) {
		t.Errorf("%q were confirmed, and %q are there", confirmed, found)
	}
}

func TestAsRootTheScheduleRestsAfterARemountReadOnly(t *testing.T) {
	a := newRootMount(t)
	a.sxfs("snapshot", "keep", "--daily", "3", a.point).exits(exitOK).complains("earlier releases")
	writeFile(t, a.file("change"), "")
	waitFor(t, "the remount", func() bool { return a.sxfs("mount", "-o", "remount,ro", a.point).code == exitOK })
	before := len(a.snapshots().Snapshots)
	a.sxfs("snapshot", "create", a.point).exits(exitFailed).complains("read-only")
	a.remount("-o", "ro")
	wantEqual(t, "the number of snapshots", len(a.snapshots().Snapshots), before)
}
