package integration

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"
)

func TestLocks(t *testing.T) {
	t.Parallel()
	a := newArray(t, 3)
	a.mount()
	first, second := openFile(t, a.file("file"), os.O_CREATE|os.O_RDWR), openFile(t, a.file("file"), os.O_RDWR)

	check(t, unix.Flock(fdOf(first), unix.LOCK_SH))
	check(t, unix.Flock(fdOf(second), unix.LOCK_SH|unix.LOCK_NB))
	wantErrno(t, "an exclusive flock", unix.Flock(fdOf(second), unix.LOCK_EX|unix.LOCK_NB), unix.EAGAIN)

	// A process's lock conflicts with that of an open file, even one of its own.
	lock := func(file *os.File, command int, start int64) error {
		return unix.FcntlFlock(file.Fd(), command, &unix.Flock_t{Type: unix.F_WRLCK, Start: start, Len: 10})
	}
	check(t, lock(first, unix.F_SETLK, 0))
	check(t, lock(second, unix.F_OFD_SETLK, 10))
	wantErrno(t, "locking a locked range", lock(second, unix.F_OFD_SETLK, 5), unix.EAGAIN)

	check(t, first.Close())
	check(t, lock(second, unix.F_OFD_SETLKW, 5))
	check(t, unix.Flock(fdOf(second), unix.LOCK_EX))
}

func TestUnlinkedFilesLiveUntilTheyAreClosed(t *testing.T) {
	t.Parallel()
	const size = 8 * mib
	a := newArray(t, 3)
	a.mount()
	unlinked := func(name string) *os.File {
		writeNoise(t, a.file(name), size)
		file := openFile(t, a.file(name), os.O_RDWR)
		check(t, os.Remove(file.Name()))
		return file
	}
	closed, crashed := unlinked("closed"), unlinked("crashed")
	unnamed := openFile(t, a.point, unix.O_TMPFILE|os.O_RDWR)
	check(t, copyN(unnamed, noise(""), size))
	writeAt(t, closed, "more", size)
	check(t, closed.Sync())

	check(t, unix.Fadvise(fdOf(closed), 0, 0, unix.FADV_DONTNEED))
	got, err := io.ReadAll(closed)
	check(t, err)
	var want bytes.Buffer
	check(t, copyN(&want, noise("closed"), size))
	wantEqual(t, "whether the unlinked file is intact", string(got) == want.String()+"more", true)

	holds := func(files int64) bool { return (a.df().used+size/2)/size == files }
	wantEqual(t, "whether all three take space", holds(3), true)
	check(t, closed.Close())
	waitFor(t, "the closed file to go", func() bool { return holds(2) })

	a.crash()
	abandon(t, crashed, unnamed)
	a.mount()
	waitFor(t, "the orphans to be swept", func() bool { return holds(0) && a.df().inodes == 1 })
}

func TestUnnamedFiles(t *testing.T) {
	forEachCache(t, func(t *testing.T, a *array, _ string) {
		link := func(file *os.File, name string) error {
			return unix.Linkat(unix.AT_FDCWD, fmt.Sprint("/proc/self/fd/", file.Fd()), unix.AT_FDCWD, a.file(name), unix.AT_SYMLINK_FOLLOW)
		}
		private := openFile(t, a.point, unix.O_TMPFILE|os.O_RDWR|os.O_EXCL)
		wantErrno(t, "linking a file opened with O_EXCL", link(private, "private"), unix.ENOENT)
		check(t, private.Close())

		file := openFile(t, a.point, unix.O_TMPFILE|os.O_RDWR)
		var stat unix.Statx_t
		check(t, unix.Statx(fdOf(file), "", unix.AT_EMPTY_PATH|unix.AT_STATX_DONT_SYNC, unix.STATX_NLINK, &stat))
		wantEqual(t, "an unnamed file's links", stat.Nlink, 0)
		writeAt(t, file, "complete", 0)
		check(t, link(file, "named"))
		wantEqual(t, "a named file's links", statOf(t, a.file("named")).Nlink, 1)
		check(t, file.Close())
		a.remount()
		wantFile(t, a.file("named"), "complete")
		wantEqual(t, "the number of inodes", a.df().inodes, 2)
	})
}

func TestAppendsDoNotOverlap(t *testing.T) {
	forEachCache(t, func(t *testing.T, a *array, _ string) {
		const lines = 200
		line := func(letter rune) string { return strings.Repeat(string(letter), 700) + "\n" }
		var writers sync.WaitGroup
		for _, letter := range "abc" {
			file := openFile(t, a.file("log"), os.O_CREATE|os.O_WRONLY|os.O_APPEND)
			writers.Go(func() {
				for range lines {
					wantEqual(t, "the error of an append", errorOf(file.WriteString(line(letter))), nil)
				}
				wantEqual(t, "the error of close", file.Close(), nil)
			})
		}
		writers.Wait()
		a.remount()
		log := string(readFile(t, a.file("log")))
		for _, letter := range "abc" {
			wantEqual(t, "the number of whole lines", strings.Count(log, line(letter)), lines)
		}
	})
}

func TestDirectMappedAndCachedIOAgree(t *testing.T) {
	forEachCache(t, func(t *testing.T, a *array, _ string) {
		const size = 3 * mib
		cached, direct := openFile(t, a.file("file"), os.O_CREATE|os.O_RDWR), openFile(t, a.file("file"), os.O_RDWR|unix.O_DIRECT)
		want, got := pages(t, size), pages(t, size)
		check(t, errorOf(io.ReadFull(noise("direct"), want)))
		check(t, errorOf(direct.WriteAt(want, 0)))

		mapped := mapShared(t, cached, size)
		copy(mapped[mib-3:], "mapped")
		copy(want[mib-3:], "mapped")
		writeAt(t, cached, "cached", 2*mib-3)
		copy(want[2*mib-3:], "cached")
		check(t, errorOf(direct.ReadAt(got, 0)))
		wantEqual(t, "whether a direct read sees all", bytes.Equal(got, want), true)

		copy(want, "direct")
		check(t, errorOf(direct.WriteAt(want[:blockSize], 0)))
		wantEqual(t, "whether the mapping sees all", bytes.Equal(mapped, want), true)

		check(t, cached.Close())
		check(t, direct.Close())
		copy(mapped[size-6:], "closed")
		copy(want[size-6:], "closed")
		check(t, unix.Munmap(mapped))
		a.remount()
		wantFile(t, a.file("file"), string(want))
	})
}

func TestSynchronousWritesSurviveAKill(t *testing.T) {
	forEachCache(t, func(t *testing.T, a *array, option string) {
		block := pages(t, blockSize)
		copy(block, "durable")
		write := func(file *os.File) { check(t, errorOf(file.WriteAt(block, 0))) }
		for _, way := range []struct {
			name  string
			flags int
			write func(*os.File)
		}{
			{"O_SYNC", unix.O_SYNC, write},
			{"O_DSYNC", unix.O_DSYNC | unix.O_DIRECT, write},
			{"io_submit", unix.O_DSYNC | unix.O_DIRECT, func(file *os.File) { submitWrite(t, file, block) }},
			{"msync", 0, func(file *os.File) {
				mapped := mapShared(t, file, blockSize)
				copy(mapped, block)
				check(t, unix.Msync(mapped, unix.MS_SYNC))
				check(t, unix.Munmap(mapped))
			}},
		} {
			writeNoise(t, a.file(way.name), blockSize)
			file := openFile(t, a.file(way.name), os.O_RDWR|way.flags)
			way.write(file)
			a.crash()
			abandon(t, file)
			a.mount("-o", option)
			wantFile(t, file.Name(), string(block))
		}
	})
}

// submitWrite writes the start of a file through Linux's asynchronous I/O, as
// databases and hypervisors do, and waits for that to complete.
func submitWrite(t *testing.T, file *os.File, data []byte) {
	const opWrite = 1
	var (
		queue   uintptr
		request = &struct { // struct iocb
			_                       [2]uint64
			op, _                   uint16
			fd                      uint32
			address, length, offset uint64
			_                       [2]uint64
		}{op: opWrite, fd: uint32(file.Fd()), address: uint64(uintptr(unsafe.Pointer(&data[0]))), length: uint64(len(data))}
		event struct{ _, _, result, _ int64 }
	)
	_, _, errno := unix.Syscall(unix.SYS_IO_SETUP, 1, uintptr(unsafe.Pointer(&queue)), 0)
	wantEqual(t, "the errno of io_setup", errno, 0)
	_, _, errno = unix.Syscall(unix.SYS_IO_SUBMIT, queue, 1, uintptr(unsafe.Pointer(&request)))
	for waiting := errno == 0; waiting; waiting = errno == unix.EINTR {
		_, _, errno = unix.Syscall6(unix.SYS_IO_GETEVENTS, queue, 1, 1, uintptr(unsafe.Pointer(&event)), 0, 0)
	}
	wantEqual(t, "the errno of the write", errno, 0)
	wantEqual(t, "the result of the write", event.result, int64(len(data)))
	_, _, errno = unix.Syscall(unix.SYS_IO_DESTROY, queue, 0, 0)
	wantEqual(t, "the errno of io_destroy", errno, 0)
}
