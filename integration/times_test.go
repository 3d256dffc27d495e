package integration

import (
	"io"
	"os"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestTimesKeepTheirNanoseconds(t *testing.T) {
	forEachCache(t, func(t *testing.T, a *array, _ string) {
		accessed, modified := unix.Timespec{Sec: -1 << 33, Nsec: 1}, unix.Timespec{Sec: 1 << 40, Nsec: 999_999_999}
		path := a.file("file")
		before := time.Now()
		file := openFile(t, path, os.O_CREATE|os.O_WRONLY)
		born := timeOf(statOf(t, path).Btime)
		if born.Before(before) || born.After(time.Now()) {
			t.Errorf("a file made at %v was born at %v", before, born)
		}
		writeAt(t, file, "text", 0)
		check(t, unix.UtimesNano(path, []unix.Timespec{accessed, modified}))
		check(t, file.Close())
		changed := statOf(t, path).Ctime

		a.remount()
		stat := statOf(t, path)
		wantEqual(t, "atime", timeOf(stat.Atime), time.Unix(accessed.Unix()))
		wantEqual(t, "mtime", timeOf(stat.Mtime), time.Unix(modified.Unix()))
		wantEqual(t, "ctime", stat.Ctime, changed)
		wantEqual(t, "btime", timeOf(stat.Btime), born)
	})
}

func TestAccessTimesAreKeptOnlyOnRequest(t *testing.T) {
	t.Parallel()
	a := newArray(t, 3)
	now, day := time.Now(), 24*time.Hour
	// moves tells whether a read changes the access time.
	moves := func(path string, read func()) bool {
		before := statOf(t, path).Atime
		read()
		return statOf(t, path).Atime != before
	}
	for _, option := range []string{"noatime", "relatime"} {
		a.mount("-o", option)
		dir := a.mkdir("mnt/" + option)
		writeFile(t, dir+"/file", "text")
		check(t, os.Symlink("file", dir+"/link"))
		kept := option == "relatime"
		wantEqual(t, option+": whether readlink counts", moves(dir+"/link", func() { a.must("readlink", dir+"/link") }), kept)

		for path, reader := range map[string]string{dir + "/file": "cat", dir: "ls"} {
			read := func() { a.must(reader, path) }
			what := option + ": whether " + reader + " counts "
			wantEqual(t, what+"after a change", moves(path, read), kept)
			wantEqual(t, what+"a second time", moves(path, read), false)
			check(t, os.Chtimes(path, now.Add(-2*day), time.Time{}))
			wantEqual(t, what+"with O_NOATIME", moves(path, func() { readQuietly(t, path) }), false)
			wantEqual(t, what+"from the kernel's cache", moves(path, read), kept)
		}
		a.unmount()
	}
}

// readQuietly reads a file or a directory with O_NOATIME, from the server.
func readQuietly(t *testing.T, path string) {
	file := openFile(t, path, os.O_RDONLY|unix.O_NOATIME)
	check(t, unix.Fadvise(fdOf(file), 0, 0, unix.FADV_DONTNEED))
	if statOf(t, path).Mode&unix.S_IFMT == unix.S_IFDIR {
		check(t, errorOf(file.Readdirnames(0)))
	} else {
		check(t, errorOf(io.ReadAll(file)))
	}
	check(t, file.Close())
}

func TestAReadOnlyMountWritesNothing(t *testing.T) {
	t.Parallel()
	a := newArray(t, 4)
	a.mount()
	writeNoise(t, a.file("file"), 5*mib)
	orphan := openFile(t, a.file("orphan"), os.O_CREATE|os.O_WRONLY)
	check(t, os.Remove(orphan.Name()))
	check(t, orphan.Sync())
	a.crash() // which leaves a writable mount work to do
	abandon(t, orphan)

	var before []tree
	for _, disk := range a.disks {
		before = append(before, describeTree(t, disk, stamps))
	}
	a.mount("-o", "ro,relatime")
	wantNoise(t, a.file("file"), 5*mib)
	a.must("ls", a.point)
	a.must("sync", a.file("file"), a.point)
	wantErrno(t, "truncate", os.Truncate(a.file("file"), 0), unix.EROFS)
	wantErrno(t, "unlink", unix.Unlink(a.file("file")), unix.EROFS)
	a.unmount()
	for i, disk := range a.disks {
		wantSameTree(t, describeTree(t, disk, stamps), before[i])
	}
}
