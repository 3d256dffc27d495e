package integration

import (
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
)

// A specimen is a tiny array that is kept as it was written, in NAME.tar.gz beside
// NAME.manifest. If a test here fails, the code has broken the format: the
// specimens are never made again.
type specimen struct {
	name string
	layout
	wordSize string // for create, unless empty
	killed   bool   // its server was killed, with a file open that has no name
}

var specimens = []specimen{
	{name: "scode", layout: layout{"scode", 6, 2}}, // one column short of the prime
	{name: "scode-killed", layout: layout{"scode", 5, 2}, killed: true},
	{name: "twotone", layout: layout{"twotone", 7, 4}},
	{name: "twotone-4096", layout: layout{"twotone", 6, 3}, wordSize: "4096"},
	{name: "cauchy", layout: layout{"cauchy", 7, 3}},
}

// A thawed array is a scratch copy of a specimen.
type thawed struct {
	*array   // with its disks in the order of their columns
	specimen specimen
	files    tree // what it must hold
}

func (sp specimen) thaw(t *testing.T, dir string) *thawed {
	t.Helper()
	base, err := filepath.Abs(filepath.Join(dir, sp.name))
	check(t, err)
	s := newShell(t)
	s.must("tar", "--extract", "--gzip", "--no-same-owner", "--file", base+".tar.gz")
	a := &array{shell: s, disks: make([]string, sp.disks), point: s.mkdir("mnt")}
	for _, disk := range s.paths("d", sp.disks) {
		a.disks[columnOn(t, disk)] = disk
	}
	t.Cleanup(a.cleanUp)
	return &thawed{a, sp, readManifest(t, base+".manifest")}
}

// columnOn tells which column of an array's only stripe a disk holds.
func columnOn(t *testing.T, disk string) int {
	t.Helper()
	const columnAt = 32
	strips := stripsOf(t, disk)
	if len(strips) != 1 {
		t.Fatalf("%s holds %d strips, want 1", disk, len(strips))
	}
	column := make([]byte, 1)
	check(t, errorOf(openFile(t, strips[0].file, os.O_RDONLY).ReadAt(column, strips[0].offset+columnAt)))
	return int(column[0])
}

func forEachSpecimen(t *testing.T, test func(*testing.T, *thawed)) {
	t.Parallel()
	for _, sp := range specimens {
		t.Run(sp.name, func(t *testing.T) {
			t.Parallel()
			test(t, sp.thaw(t, "testdata/format1"))
		})
	}
}

// mountAndCompare mounts some of the disks with no index, so that the checkpoint
// and the journal are read. No scrub starts by itself, however old the array is.
func (a *thawed) mountAndCompare(mode string, lost ...string) {
	a.t.Helper()
	a.remove(a.path("index"))
	all := a.disks
	a.disks = without(all, lost)
	a.mount("-o", mode+",scrub_interval=0")
	a.disks = all
	wantSameTree(a.t, manifestOf(a.t, a.point, a.point), a.files)
}

// wantNoErrors expects that nothing had to be repaired, which would hide a misreading.
func (a *thawed) wantNoErrors(code int) status {
	a.t.Helper()
	s := a.status(code)
	for _, disk := range s.Disks {
		if disk.ChecksumErrors != 0 || disk.IOErrors != 0 {
			a.t.Errorf("a disk's status is %+v", disk)
		}
	}
	return s
}

func (a *thawed) wantCleanScrub() {
	a.t.Helper()
	if r := a.scrub(exitOK); r.Repaired != 0 || r.Unrecoverable != 0 || r.BytesRead < a.specimen.stripes(1) {
		a.t.Errorf("the scrub reports %+v", r)
	}
	a.wantNoErrors(exitOK)
}

// orphans counts the inodes that the manifest does not have.
func (a *thawed) orphans() int64 {
	a.t.Helper()
	return decode[checkReport](a.sxfs("check", "--json", a.name()).exits(exitOK)).Inodes - inodesIn(a.files)
}

func TestFrozenArraysMountHealthy(t *testing.T) { forEachSpecimen(t, mountHealthy) }

func mountHealthy(t *testing.T, a *thawed) {
	sp := a.specimen
	if n := a.orphans(); sp.killed && n != 1 || !sp.killed && n != 0 {
		t.Errorf("there are %d orphans", n)
	}
	a.mountAndCompare("rw")
	wantEqual(t, "a recovery in the log", strings.Contains(a.server.log(), "not stopped cleanly"), sp.killed)
	s := a.wantNoErrors(exitOK)
	if (layout{s.Code, s.Width, s.Parity}) != sp.layout || s.CanLose != sp.parity || s.Scrub.Finished.IsZero() {
		t.Errorf("the status is %+v", s)
	}
	waitFor(t, "the orphan to be swept", func() bool { return a.orphans() == 0 })
	a.wantCleanScrub()
	a.unmount()
}

// Neighbouring columns are lost together. So each column is decoded, and the
// first set takes every parity to decode.
func TestFrozenArraysMountDegraded(t *testing.T) {
	forEachSpecimen(t, func(t *testing.T, a *thawed) {
		ring := slices.Concat(a.disks, a.disks)
		for first := 0; first < len(a.disks); first += a.specimen.parity {
			a.mountAndCompare("ro", ring[first:][:a.specimen.parity]...)
			wantEqual(t, "can_lose", a.wantNoErrors(exitDegraded).CanLose, 0)
			a.unmount()
		}
	})
}

func TestFrozenArraysAreRebuiltAndWrittenTo(t *testing.T) {
	forEachSpecimen(t, func(t *testing.T, a *thawed) {
		lost := a.remove(a.disks[0])
		a.mountAndCompare("rw")
		a.rebuild(lost, a.paths("new", 1))
		a.wantCleanScrub()

		// This fills the open stripe, and changes an old file that shares its extents.
		size := a.specimen.stripes(1)
		writeNoise(t, a.file("scratch/more"), size)
		old := readFile(t, a.file("scratch/copy"))
		copy(old[5000:], "changed")
		check(t, writeBytesAt(a.file("scratch/copy"), []byte("changed"), 5000))
		check(t, os.Remove(a.file("scratch/spent")))
		maps.DeleteFunc(a.files, inScratch)
		for path, text := range manifestOf(t, a.point, a.point) {
			if inScratch(path, text) {
				a.files[path] = text
			}
		}
		a.unmount()

		a.mountAndCompare("rw", a.disks[:a.specimen.parity]...) // so that the new disk is needed
		wantNoise(t, a.file("scratch/more"), size)
		wantFile(t, a.file("scratch/copy"), string(old))
		wantErrno(t, "the file that was removed", errorOf(os.Lstat(a.file("scratch/spent"))), syscall.ENOENT)
		a.wantNoErrors(exitDegraded)
		a.unmount()
	})
}

// inScratch tells whether a file is in the part of a specimen that any user may change.
func inScratch(path, _ string) bool { return strings.HasPrefix(path, "/scratch") }

func writeBytesAt(path string, data []byte, offset int64) error {
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	return errors.Join(errorOf(file.WriteAt(data, offset)), file.Close())
}
