package integration

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

const (
	immutable  = 0x10
	appendOnly = 0x20
)

// through opens a file, and gives the first error of a call on it, of fsync or of close.
func through(path string, how int, call func(fd int) error) error {
	fd, err := unix.Open(path, how|unix.O_CLOEXEC, 0o644)
	if err != nil {
		return err
	}
	return cmp.Or(call(fd), unix.Fsync(fd), unix.Close(fd))
}

func setFlags(path string, flags int) error {
	return through(path, unix.O_RDONLY, func(fd int) error {
		old, err := unix.IoctlGetUint32(fd, unix.FS_IOC_GETFLAGS)
		return cmp.Or(err, unix.IoctlSetPointerInt(fd, unix.FS_IOC_SETFLAGS, int(old)&^(immutable|appendOnly)|flags))
	})
}

func writeNew(fd int) error { return errorOf(unix.Write(fd, []byte("new"))) }

// flagChanges are tried in a directory that holds "file", "other" and the directory "dir" with "inner".
var flagChanges = map[string]func(in string) error{
	"overwrite": func(in string) error { return through(in+"file", unix.O_WRONLY, writeNew) },
	"append":    func(in string) error { return through(in+"file", unix.O_WRONLY|unix.O_APPEND, writeNew) },
	"O_TRUNC":   func(in string) error { return through(in+"file", unix.O_WRONLY|unix.O_APPEND|unix.O_TRUNC, writeNew) },
	"extend":    func(in string) error { return unix.Truncate(in+"file", mib) },
	"allocate": func(in string) error {
		return through(in+"file", unix.O_WRONLY|unix.O_APPEND, func(fd int) error { return unix.Fallocate(fd, 0, 0, 100) })
	},
	"punch": func(in string) error {
		return through(in+"file", unix.O_WRONLY|unix.O_APPEND, func(fd int) error {
			return unix.Fallocate(fd, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, 0, 2)
		})
	},
	"copy over": func(in string) error {
		return through(in+"other", unix.O_RDONLY, func(from int) error {
			return through(in+"file", unix.O_WRONLY, func(to int) error { return errorOf(unix.CopyFileRange(from, nil, to, nil, 2, 0)) })
		})
	},
	"map": func(in string) error {
		return through(in+"file", unix.O_RDWR, func(fd int) error {
			mapped, err := unix.Mmap(fd, 0, 3, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
			if err != nil {
				return err
			}
			copy(mapped, "new")
			return unix.Munmap(mapped)
		})
	},
	"chmod":       func(in string) error { return unix.Chmod(in+"file", 0o600) },
	"chown":       func(in string) error { return unix.Chown(in+"dir", alice, -1) },
	"touch":       func(in string) error { return unix.Utimes(in+"file", nil) },
	"backdate":    func(in string) error { return os.Chtimes(in+"file", time.Time{}, time.Unix(1, 0)) },
	"setxattr":    func(in string) error { return unix.Setxattr(in+"file", "user.new", nil, 0) },
	"removexattr": func(in string) error { return unix.Removexattr(in+"file", "user.old") },
	"link":        func(in string) error { return unix.Link(in+"file", in+"new") },
	"unlink":      func(in string) error { return unix.Unlink(in + "file") },
	"rmdir":       func(in string) error { return unix.Rmdir(in + "dir") },
	"rename":      func(in string) error { return unix.Rename(in+"dir", in+"new") },
	"replace":     func(in string) error { return unix.Rename(in+"other", in+"file") },
	"exchange": func(in string) error {
		return unix.Renameat2(unix.AT_FDCWD, in+"other", unix.AT_FDCWD, in+"file", unix.RENAME_EXCHANGE)
	},
	"create inside":  func(in string) error { return through(in+"dir/new", unix.O_CREAT|unix.O_WRONLY, writeNew) },
	"tmpfile inside": func(in string) error { return through(in+"dir", unix.O_TMPFILE|unix.O_WRONLY, writeNew) },
	"link inside":    func(in string) error { return unix.Link(in+"other", in+"dir/new") },
	"write inside":   func(in string) error { return through(in+"dir/inner", unix.O_WRONLY, writeNew) },
	"unlink inside":  func(in string) error { return unix.Unlink(in + "dir/inner") },
	"move in":        func(in string) error { return unix.Rename(in+"other", in+"dir/new") },
	"move out":       func(in string) error { return unix.Rename(in+"dir/inner", in+"new") },
	"replace inside": func(in string) error { return unix.Rename(in+"other", in+"dir/inner") },
}

// tryFlagChanges makes each change to files of its own that have each flag, and returns the errnos.
func tryFlagChanges(t *testing.T, top string) tree {
	outcomes := make(tree)
	for _, flags := range []int{immutable, appendOnly} {
		for _, name := range slices.Sorted(maps.Keys(flagChanges)) {
			in := fmt.Sprintf("%s/%s %#x/", top, name, flags)
			check(t, os.MkdirAll(in+"dir", 0o755))
			for _, file := range []string{"file", "other", "dir/inner"} {
				writeFile(t, in+file, file)
			}
			check(t, unix.Setxattr(in+"file", "user.old", nil, 0))
			check(t, errors.Join(setFlags(in+"file", flags), setFlags(in+"dir", flags)))
			errno, _ := errors.AsType[unix.Errno](flagChanges[name](in))
			outcomes[in[len(top):]] = unix.ErrnoName(errno)
		}
	}
	return outcomes
}

func TestAsRootFlagsForbidWhatTheyDoOnExt4(t *testing.T) {
	needRoot(t)
	ext4 := newShell(t).newExt4("ext4", 16*mib) + "/top"
	wantOutcomes := tryFlagChanges(t, ext4)
	wantTree := describeTree(t, ext4, contents)
	forEachCache(t, func(t *testing.T, a *array, option string) {
		wantSameTree(t, tryFlagChanges(t, a.file("first")), wantOutcomes)
		a.remount("-o", option)
		wantSameTree(t, describeTree(t, a.file("first"), contents), wantTree)
		wantSameTree(t, tryFlagChanges(t, a.file("later")), wantOutcomes)
		wantSameTree(t, describeTree(t, a.file("later"), contents), wantTree)

		nothing := func(int) error { return nil }
		wantErrno(t, "opening an immutable file", through(a.file("first/chmod 0x10/file"), unix.O_WRONLY|unix.O_APPEND, nothing), unix.EPERM)
		wantErrno(t, "opening an append-only file", through(a.file("first/chmod 0x20/file"), unix.O_RDWR, nothing), unix.EPERM)
	})
}

func TestAsRootOnlyThePrivilegedChangeFlags(t *testing.T) {
	a := newRootMount(t)
	a.script(a.shell, fmt.Sprintf("mkdir dir; touch file; chown %d dir file", alice)).exits(exitOK)
	wantFlags := func(want string) {
		t.Helper()
		listed := a.script(a.as(bob), "lsattr -d dir file").exits(exitOK).stdout
		wantEqual(t, "what lsattr shows", strings.ReplaceAll(listed, "-", ""), want)
	}
	for _, refused := range []result{
		a.script(a.as(alice), "chattr +i file"),
		a.script(a.shell, "setpriv --bounding-set -linux_immutable chattr +a dir"),
	} {
		refused.exits(1).complains("Operation not permitted")
	}
	a.script(a.shell, "chattr +id file").exits(1).complains("Operation not supported")
	wantFlags(" dir\n file\n")

	before := statOf(t, a.file("file")).Ctime
	a.script(a.shell, "chattr +i file; chattr +a dir file").exits(exitOK)
	if statOf(t, a.file("file")).Ctime == before {
		t.Error("chattr has left the time of the last change as it was")
	}
	a.remount()
	a.script(a.as(alice), "chattr -i file").exits(1).complains("Operation not permitted")
	wantFlags("a dir\nia file\n")
	a.script(a.shell, "chattr -ia dir file; echo text >file; rm -r dir file").exits(exitOK)
}

func TestAsRootFlagsAndTheKernelsCache(t *testing.T) {
	needRoot(t)
	forEachCache(t, func(t *testing.T, a *array, option string) {
		file := openFile(t, a.file("file"), os.O_CREATE|os.O_RDWR)
		writeAt(t, file, "written before", 0)
		mapped := mapShared(t, file, blockSize)
		copy(mapped, "changed")
		check(t, setFlags(file.Name(), immutable))
		check(t, file.Sync())

		copy(mapped, "refused")
		check(t, unix.Munmap(mapped))
		wantErrno(t, "syncing a later change", file.Sync(), unix.EIO)
		waitFor(t, "the kernel to drop the page", func() bool { return string(readFile(t, file.Name())) == "changed before" })
		check(t, file.Close())

		check(t, setFlags(file.Name(), appendOnly))
		lines := strings.Repeat("a line of the log\n", 1000)
		for range 3 {
			check(t, through(file.Name(), unix.O_WRONLY|unix.O_APPEND, func(fd int) error { return errorOf(unix.Write(fd, []byte(lines))) }))
		}
		a.remount("-o", option)
		wantFile(t, file.Name(), "changed before"+lines+lines+lines)
	})
}
