package integration

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// Before Linux 6.16, changed pages may still be on their way when munmap returns.
// Only make test-guest runs such a kernel.

// forEachKernel runs test as it is, and with a server that takes the kernel for an
// old one. The test is given the function that mounts.
func forEachKernel(t *testing.T, test func(t *testing.T, a *array, mount func(flags ...string))) {
	t.Parallel()
	for name, flags := range map[string][]string{"this kernel": nil, "taken for old": {"--uname-2.6"}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a := newArray(t, 3)
			test(t, a, a.mounter(flags...))
		})
	}
}

// mounter returns a mount that runs the server under setarch.
func (a *array) mounter(setarchFlags ...string) func(flags ...string) {
	return func(flags ...string) {
		a.t.Helper()
		a.server = startServer(a.t, a.command(serverTimeout, "setarch", a.must("uname", "-m"), setarchFlags,
			*binary, "mount", "--foreground", flags, a.disks, a.point))
	}
}

// Each changed page lies apart, and so takes a request of its own.
const (
	scatteredPages = 1024
	scatteredSize  = 2 * scatteredPages * blockSize
)

// scatter maps and closes a new file, changes every second page, and returns the
// function that unmaps it.
func scatter(t *testing.T, path string) (unmap func()) {
	t.Helper()
	file := openFile(t, path, os.O_CREATE|os.O_RDWR)
	check(t, file.Truncate(scatteredSize))
	mapped := mapShared(t, file, scatteredSize)
	check(t, file.Close())
	for at := 0; at < scatteredSize; at += 2 * blockSize {
		mapped[at] = 'x'
	}
	unmap = sync.OnceFunc(func() { check(t, unix.Munmap(mapped)) })
	t.Cleanup(unmap)
	return unmap
}

func wantScattered(t *testing.T, path string) {
	t.Helper()
	wantEqual(t, "the number of changed pages in "+path, bytes.Count(readFile(t, path), []byte("x")), scatteredPages)
}

func TestAsRootMappedPagesSurviveEveryUnmount(t *testing.T) {
	needRoot(t)
	forEachKernel(t, func(t *testing.T, a *array, mount func(...string)) {
		for _, option := range []string{"rw", "writeback"} {
			for name, stop := range map[string]func(unmap func()){
				"unmount": func(unmap func()) { unmap(); a.sxfs("unmount", a.point).exits(exitOK) },
				"umount": func(unmap func()) {
					unmap()
					// Another test's child may have a copy of the mapping until it execs.
					waitFor(t, "umount", func() bool { return unix.Unmount(a.point, 0) == nil })
				},
				"lazy":    func(unmap func()) { check(t, unix.Unmount(a.point, unix.MNT_DETACH)); unmap() },
				"force":   func(func()) { a.sxfs("unmount", "--force", a.point).exits(exitOK) },
				"SIGTERM": func(func()) { a.server.signal(syscall.SIGTERM) },
				"lazy-then-force": func(func()) {
					check(t, unix.Unmount(a.point, unix.MNT_DETACH))
					a.sxfs("unmount", "--force", a.point).exits(exitOK)
				},
			} {
				path := a.file(option + "-" + name)
				mount("-o", option)
				stop(scatter(t, path))
				a.waitForServer()
				a.mount()
				wantScattered(t, path)
				a.unmount()
			}
		}
	})
}

// mapperVariable has a test process act as the user of a mount, and says how it unmounts.
const mapperVariable = "SXFS_TEST_MAPPER"

func mapAndUnmount(t *testing.T, stop, point, name string) {
	s := &shell{t: t, dir: "/"}
	scatter(t, point+"/holes")()
	wantScatteredData(t, point+"/holes")
	check(t, os.Remove(point+"/holes"))
	unmap := scatter(t, point+"/"+name)
	switch stop {
	case "unmount":
		unmap()
		s.sxfs("unmount", point).exits(exitOK)
	case "lazy":
		s.must("fusermount3", "-uz", point)
		unmap()
	case "force":
		s.sxfs("unmount", "--force", point).exits(exitOK)
	}
}

// A user's server can neither copy its mount nor open a file by its handle.
func TestAsRootMappedPagesOfAnotherUsersMount(t *testing.T) {
	if stop := os.Getenv(mapperVariable); stop != "" {
		mapAndUnmount(t, stop, flag.Arg(0), flag.Arg(1))
		return
	}
	inPrivateNamespace(t, func() {
		coverFUSEDevice(t, 0o666)
		a := newUserArray(t)
		self, err := os.Executable()
		check(t, err)
		a.as(0).must("install", "-m", "755", self, "test")
		for _, flags := range [][]string{nil, {"--uname-2.6"}} {
			for _, stop := range []string{"unmount", "lazy", "force"} {
				a.mounter(flags...)()
				name := fmt.Sprint(stop, len(flags))
				a.must("env", mapperVariable+"="+stop, "./test", "-test.run=^"+t.Name()+"$", "-sxfs="+*binary, a.point, name)
				a.waitForServer()
				a.mount()
				wantEqual(t, "the changed pages after "+name, a.must("sh", "-c", "tr -cd x <mnt/"+name+" | wc -c"), fmt.Sprint(scatteredPages))
				a.unmount()
			}
		}
	})
}

func TestUnmappedPagesAreNoHoles(t *testing.T) {
	forEachKernel(t, func(t *testing.T, a *array, mount func(...string)) {
		for _, option := range []string{"rw", "writeback"} {
			mount("-o", option)
			scatter(t, a.file(option))()
			wantScatteredData(t, a.file(option))
			unmap := scatter(t, a.file(option+"-mapped"))
			wantScatteredData(t, a.file(option+"-mapped"))
			unmap()
			a.unmount()
		}
	})
}

// wantScatteredData asks first about the page that is written last.
func wantScatteredData(t *testing.T, path string) {
	t.Helper()
	file := openFile(t, path, os.O_RDONLY)
	for _, page := range []int64{2*scatteredPages - 2, scatteredPages, 2} {
		data, dataErr := file.Seek((page-1)*blockSize, unix.SEEK_DATA)
		hole, holeErr := file.Seek(page*blockSize, unix.SEEK_HOLE)
		if err := errors.Join(dataErr, holeErr); err != nil || data != page*blockSize || hole != data+blockSize {
			t.Errorf("page %d of %s is found at %d to %d (%v)", page, path, data, hole, err)
		}
	}
	check(t, file.Close())
}

func TestHolesAreFoundAfterTheFlusherIsKilled(t *testing.T) {
	t.Parallel()
	a := newArray(t, 3)
	a.mount()
	for _, name := range []string{"first", "second"} {
		unmap := scatter(t, a.file(name))
		wantScatteredData(t, a.file(name))
		flusher := a.server.childNamed("sxfs-flusher")
		unmap()
		check(t, syscall.Kill(flusher, syscall.SIGKILL))
		waitFor(t, "the flusher to go", func() bool { return syscall.Kill(flusher, 0) != nil })
	}
}

// A server that waited for its own mount would be kept by that call for good.
func TestAKilledServerDiesWhateverItAskedOfTheKernel(t *testing.T) {
	t.Parallel()
	for name, provoke := range map[string]func(*array, *os.File){
		"SIGTERM":   func(a *array, _ *os.File) { a.server.signal(syscall.SIGTERM) },
		"SEEK_HOLE": func(_ *array, file *os.File) { _, _ = file.Seek(0, unix.SEEK_HOLE) }, // it may be cut short
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a := newArray(t, 3)
			for attempt := range 8 {
				a.mount("-o", "writeback")
				server := a.server
				server.doomed = true
				fd, err := unix.Open(a.file(fmt.Sprint(attempt)), unix.O_CREAT|unix.O_RDWR|unix.O_CLOEXEC, 0o644)
				check(t, err)
				file := os.NewFile(uintptr(fd), "file")
				for page := range int64(scatteredPages) {
					writeAt(t, file, blocksOf("x", 1), 2*page*blockSize)
				}
				var provoking sync.WaitGroup
				provoking.Go(func() { provoke(a, file) })
				time.Sleep(time.Duration(attempt*attempt) * time.Millisecond / 2)
				server.signal(syscall.SIGKILL)
				select {
				case <-server.ended:
				case <-time.After(waitTimeout):
					t.Errorf("attempt %d: the server outlives SIGKILL", attempt)
					check(t, unix.Unmount(a.point, unix.MNT_FORCE|unix.MNT_DETACH))
				}
				provoking.Wait()
				_ = file.Close() // its pages have nowhere to go
				if t.Failed() {
					return
				}
			}
		})
	}
}

// This is xfstests' generic/451.
func TestAFinishedAsynchronousWriteLeavesNoStalePages(t *testing.T) {
	forEachCache(t, func(t *testing.T, a *array, _ string) {
		const size = 640 * kib
		writeNoise(t, a.file("file"), size)
		direct, cached := openFile(t, a.file("file"), os.O_RDWR|unix.O_DIRECT), openFile(t, a.file("file"), os.O_RDONLY)
		var (
			readers sync.WaitGroup
			done    atomic.Bool
		)
		defer readers.Wait()
		defer done.Store(true)
		readers.Go(func() {
			for buffer := make([]byte, size); !done.Load(); time.Sleep(50 * time.Microsecond) {
				wantEqual(t, "the error of a read", errorOf(cached.ReadAt(buffer, 0)), nil)
			}
		})
		want, got := pages(t, size), make([]byte, size)
		for round := range 30 {
			check(t, errorOf(io.ReadFull(noise(fmt.Sprint(round)), want)))
			submitWrite(t, direct, want)
			check(t, errorOf(cached.ReadAt(got, 0)))
			if !bytes.Equal(got, want) {
				t.Fatalf("after write %d, a read finds older bytes", round)
			}
		}
	})
}
