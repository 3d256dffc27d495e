package integration

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// A library is a mounted array with metadata enough for several of Badger's
// tables, and what it should hold.
type library struct {
	*array
	index  string
	want   tree
	churns int
}

func newLibrary(a *array, index string) *library {
	a.env = append(a.env, "SXFS_INDEX="+index)
	l := &library{array: a, index: index, want: tree{}}
	for range 3 { // each unmount leaves a table
		a.mount()
		l.grow(200)
		a.unmount()
	}
	return l
}

// grow adds and commits some symbolic links, whose targets are metadata.
func (l *library) grow(links int) {
	l.t.Helper()
	for range links {
		name := fmt.Sprint("/link", len(l.want))
		l.want[name] = strings.Repeat(name, 50)
		check(l.t, os.Symlink(l.want[name], l.file(name)))
	}
	check(l.t, syncAll(l.array))
}

// verify expects right answers, and the array to take changes.
func (l *library) verify() {
	l.t.Helper()
	wantSameTree(l.t, describeTree(l.t, l.point, contents), l.want)
	l.grow(5)
	l.sxfs("check", l.point).exits(exitOK)
}

// harm damages each of the index's files whose name matches, and tells how many there were.
func (l *library) harm(pattern string, damage func(file *os.File, size int64) error) (count int) {
	check(l.t, filepath.Walk(l.index, func(path string, info fs.FileInfo, err error) error {
		if matches, _ := filepath.Match(pattern, filepath.Base(path)); err != nil || !matches || info.IsDir() {
			return err
		}
		count++
		file, err := os.OpenFile(path, os.O_RDWR, 0)
		if err != nil {
			return err
		}
		return errors.Join(damage(file, info.Size()), file.Close())
	}))
	return count
}

// flipBytes inverts a byte every so often, in the part of a file that may be in use.
func flipBytes(file *os.File, size int64) error {
	b := make([]byte, 1)
	for at := min(size/2, 10); at < min(size, mib); at += 1001 {
		if _, err := file.ReadAt(b, at); err != nil {
			return err
		}
		if _, err := file.WriteAt([]byte{^b[0]}, at); err != nil {
			return err
		}
	}
	return nil
}

var indexDamage = map[string]func(*os.File, int64) error{
	"flipped": flipBytes,
	"halved":  func(file *os.File, size int64) error { return file.Truncate(size / 2) },
	"emptied": func(file *os.File, _ int64) error { return file.Truncate(0) },
	"removed": func(file *os.File, _ int64) error { return os.Remove(file.Name()) },
}

func TestAnIndexDamagedBeforeAMount(t *testing.T) {
	t.Parallel()
	a := newArray(t, 3)
	l := newLibrary(a, a.path("index"))
	for _, pattern := range []string{"*.sst", "MANIFEST", "KEYREGISTRY", "DISCARD", "*.vlog", "seal"} {
		for _, how := range []string{"flipped", "halved"} {
			t.Log(pattern, how)
			if l.harm(pattern, indexDamage[how]) == 0 {
				t.Fatal("there is no such file")
			}
			l.mount()
			l.verify()
			l.unmount()
		}
	}
}

const indexKept = "the index was kept"

// crashOnceMarked kills the server with commits on either side of the index's mark.
func (l *library) crashOnceMarked() {
	l.t.Helper()
	marks := func() (all string) {
		paths, _ := filepath.Glob(l.index + "/*/badger*/mark") // the pattern is well formed
		for _, path := range paths {
			all += string(readFile(l.t, path))
		}
		return all
	}
	before := marks()
	l.grow(50)
	for i := range 200 { // enough metadata for a mark
		check(l.t, syscall.Setxattr(l.point, fmt.Sprint("user.", i), bytes.Repeat([]byte{byte(len(l.want))}, 60*kib), 0))
	}
	check(l.t, syncAll(l.array))
	waitFor(l.t, "a new mark", func() bool { return marks() != before })
	l.grow(50)
	l.crash()
}

func TestKillKeepsTheIndex(t *testing.T) {
	t.Parallel()
	a := newArray(t, 3)
	l := newLibrary(a, a.path("index"))
	tables, err := filepath.Glob(l.index + "/*/badger*")
	check(t, err)
	l.mount()
	for range 3 {
		l.grow(50)
		l.crash()
		l.mount()
		l.server.waitForLog(indexKept)
		l.verify()
	}
	if _, err := os.Stat(tables[0]); err != nil || strings.Contains(l.server.log(), "rebuilding the index") {
		t.Errorf("the index was made anew (%v)", err)
	}
}

func TestAnIndexDamagedAfterAKill(t *testing.T) {
	t.Parallel()
	a := newArray(t, 3)
	l := newLibrary(a, a.path("index"))
	l.mount()
	for _, harm := range [][2]string{{"mark", "flipped"}, {"*.mem", "emptied"}, {"*.mem", "flipped"}, {"*.sst", "removed"}} {
		t.Log(harm)
		l.crashOnceMarked()
		l.harm(harm[0], indexDamage[harm[1]])
		l.mount()
		l.verify()
	}
}

func TestAnIndexDamagedUnderAMount(t *testing.T) {
	t.Parallel()
	for how, damage := range indexDamage {
		t.Run(how, func(t *testing.T) {
			t.Parallel()
			a := newArray(t, 3)
			l := newLibrary(a, a.path("index"))
			for _, pattern := range []string{"*.sst", "*.mem", "MANIFEST", "*.vlog", "*"} {
				t.Log(pattern)
				l.mount()
				l.grow(5)
				if l.harm(pattern, damage) == 0 {
					t.Fatal("there is no such file")
				}
				l.verify()
				l.unmount()
			}
			l.mount()
			l.verify()
		})
	}
}

// churn commits more metadata than the index holds in memory, so that Badger must
// write and merge tables.
func (l *library) churn() {
	l.t.Helper()
	l.churns++
	for i := range churned {
		check(l.t, syscall.Setxattr(l.point, fmt.Sprint("user.", i), l.churnedValue(i), 0))
	}
	check(l.t, syncAll(l.array))
}

const churned = 700

func (l *library) churnedValue(i int) []byte {
	return bytes.Repeat(fmt.Appendf(nil, "%3d %3d ", l.churns, i), 60*kib/8)
}

func (l *library) verifyChurned() {
	l.t.Helper()
	value := make([]byte, 64*kib)
	for i := range churned {
		n, err := syscall.Getxattr(l.point, fmt.Sprint("user.", i), value)
		if check(l.t, err); !bytes.Equal(value[:n], l.churnedValue(i)) {
			l.t.Fatalf("attribute %d is %.16q", i, value[:n])
		}
	}
	l.verify()
}

func TestTheIndexIsRebuiltWhenItIsNextNeeded(t *testing.T) {
	t.Parallel()
	for how, harm := range map[string]func(l *library){
		"deleted":   func(l *library) { l.remove(l.index); l.churn() },
		"truncated": func(l *library) { l.harm("*.sst", indexDamage["emptied"]) },
		"killed":    func(l *library) { check(l.t, syscall.Kill(l.server.child(), syscall.SIGKILL)) },
		"met by a check": func(l *library) {
			l.harm("*.sst", flipBytes)
			l.sxfs("check", l.point).exits(exitOK)
		},
	} {
		t.Run(how, func(t *testing.T) {
			t.Parallel()
			a := newArray(t, 3)
			l := newLibrary(a, a.path("index"))
			l.mount()
			harm(l)
			l.verify()
			l.server.waitForLog("rebuilding the index")
		})
	}
}

// Badger writes and merges in goroutines of its own, where no fault can be caught.
func TestAnIndexDamagedWhileBadgerWrites(t *testing.T) {
	t.Parallel()
	a := newArray(t, 2)
	l := newLibrary(a, a.path("index"))
	l.mount()
	done := make(chan struct{})
	var vandal sync.WaitGroup
	vandal.Go(func() {
		for round := 0; ; round++ {
			select {
			case <-done:
				return
			case <-time.After(20 * time.Millisecond):
			}
			files, _ := filepath.Glob(l.index + "/*/badger*/0*") // and they may be gone at any moment
			for _, path := range files {
				if file, err := os.OpenFile(path, os.O_RDWR, 0); err == nil {
					_ = errors.Join(indexDamage[[]string{"flipped", "emptied"}[round%2]](file, 64*kib), file.Close())
				}
			}
		}
	})
	defer vandal.Wait()
	defer close(done)
	for !strings.Contains(l.server.log(), "takes memory instead") {
		if l.churns == 10 {
			t.Fatal("the index stays on a disk that keeps damaging it")
		}
		l.churn()
		l.verifyChurned()
	}
	l.remount()
	l.verifyChurned()
}

func TestAsRootAnIndexOnAFrozenFilesystem(t *testing.T) {
	needRoot(t)
	t.Parallel()
	s := newShell(t)
	frozen := s.newExt4("frozen", 300*mib)
	l := newLibrary(s.create(s.paths("d", 2)), frozen+"/index")
	l.sxfs("mount", l.disks, l.point).exits(exitOK) // a daemon, whose log is there too
	s.must("fsfreeze", "--freeze", frozen)
	func() {
		defer s.must("fsfreeze", "--unfreeze", frozen)
		l.churn()
		l.verifyChurned()
	}()
	l.sxfs("unmount", l.point).exits(exitOK)
}

func TestAsRootAnIndexOnAFullFilesystem(t *testing.T) {
	needRoot(t)
	t.Parallel()
	s := newShell(t)
	small := s.newExt4("small", 300*mib)
	s.env = append(s.env, "TMPDIR="+s.dir)
	l := newLibrary(s.create(s.paths("d", 3)), small+"/index")
	l.mount()
	l.churn()
	if strings.Contains(l.server.log(), "rebuilding the index") {
		t.Error("a sound index is rebuilt")
	}
	fill := func(name string) {
		s.must("sync", "--file-system", small) // only then is the room of deleted files free
		s.run("fallocate", "--length", "300M", small+name).complains("No space left")
	}
	fill("/most")
	l.churn()
	l.verifyChurned()
	l.server.waitForLog("takes memory instead")
	l.unmount()

	fill("/rest")
	for _, index := range []string{l.index, small + "/new"} {
		l.sxfs("mount", "--index", index, l.disks, l.point).exits(exitOK).complains("the log goes to " + s.dir)
		l.verify()
		l.sxfs("unmount", l.point).exits(exitOK)
	}
	logs, err := filepath.Glob(s.path("sxfs-*.log"))
	if err != nil || len(logs) != 2 || !strings.Contains(string(readFile(t, logs[0])), "takes memory instead") {
		t.Errorf("the logs %v do not tell of the index (%v)", logs, err)
	}
}
