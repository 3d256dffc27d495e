package integration

import (
	"errors"
	"os"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// openFile opens a file until the test ends. A test that unmounts closes it first.
func openFile(t testing.TB, path string, flags int) *os.File {
	t.Helper()
	file, err := os.OpenFile(path, flags, 0o644)
	check(t, err)
	t.Cleanup(func() {
		if err := file.Close(); !errors.Is(err, os.ErrClosed) {
			check(t, err)
		}
	})
	return file
}

// abandon closes files whose server was killed.
func abandon(t testing.TB, files ...*os.File) {
	t.Helper()
	for _, file := range files {
		if err := file.Close(); !errors.Is(err, unix.ENOTCONN) && !errors.Is(err, unix.ECONNABORTED) {
			check(t, err)
		}
	}
}

func fdOf(file *os.File) int { return int(file.Fd()) }

func writeAt(t testing.TB, file *os.File, text string, offset int64) {
	t.Helper()
	_, err := file.WriteAt([]byte(text), offset)
	check(t, err)
}

func statOf(t testing.TB, path string) (stat unix.Statx_t) {
	t.Helper()
	check(t, unix.Statx(unix.AT_FDCWD, path, unix.AT_SYMLINK_NOFOLLOW, unix.STATX_BASIC_STATS|unix.STATX_BTIME, &stat))
	return stat
}

func timeOf(stamp unix.StatxTimestamp) time.Time { return time.Unix(stamp.Sec, int64(stamp.Nsec)) }

func getXattr(path, name string) (string, error) {
	value := make([]byte, 64*kib)
	n, err := unix.Lgetxattr(path, name, value)
	return string(value[:max(n, 0)]), err
}

// pages returns memory that is aligned as O_DIRECT wants it.
func pages(t testing.TB, size int) []byte {
	t.Helper()
	memory, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
	check(t, err)
	t.Cleanup(func() { check(t, unix.Munmap(memory)) })
	return memory
}

func mapShared(t testing.TB, file *os.File, size int) []byte {
	t.Helper()
	memory, err := unix.Mmap(fdOf(file), 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	check(t, err)
	return memory
}

func wantErrno(t testing.TB, what string, err error, want unix.Errno) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("%s gives %v, want %s", what, err, unix.ErrnoName(want))
	}
}

func wantEqual[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

// errorOf drops the other result of a call.
func errorOf[T any](_ T, err error) error { return err }
