package integration

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"sxfs/metadata"
	"sxfs/raid"
)

// Beside a specimen of each layout, there is one of each state that an array can be left in.
// All are on directories, and 2+2.

// stateMakers leave an array unmounted, and return its manifest.
var stateMakers = map[string]func(*shell) (*array, tree){
	"spare": makeWithSpare, "damaged": makeDamaged, "reshaping": makeReshaping,
	"snapshots": makeWithSnapshots, "deleting": makeDeleting,
}

// With -freeze this makes the specimens that -run picks, to be committed. Otherwise it makes one in a scratch directory.
func TestAsRootFreezingStates(t *testing.T) {
	needRoot(t)
	t.Parallel()
	dir, names := t.TempDir(), []string{"spare"}
	if *freezeInto != "" {
		dir, names = *freezeInto, slices.Sorted(maps.Keys(stateMakers))
		check(t, os.MkdirAll(dir, 0o755))
	}
	for _, name := range names {
		t.Run(name, func(t *testing.T) {
			base := filepath.Join(dir, name)
			if _, err := os.Stat(base + ".manifest"); err == nil {
				t.Fatalf("%s exists, and a specimen is never made again", base)
			}
			a, files := stateMakers[name](newShell(t))
			a.archive(base, a.disks)
			writeFile(t, base+".manifest", encodeManifest(files))
			thawState(t, base).compare("ro")
		})
	}
}

// plainStripe fills one with data that compresses very well, and in which a block out of place shows.
func plainStripe(first byte) (data []byte) {
	for block := range scode4.stripes(1) / blockSize {
		data = append(data, slices.Repeat([]byte{first + byte(block%101)}, blockSize)...)
	}
	return data
}

// furnish mounts a new array, with a stripe in the directory "big", and small files in the journal.
func furnish(s *shell, disks []string, flags ...string) (*array, furnisher) {
	a := s.create(disks[:4], append(flags, "--disk-size", "64M")...)
	a.disks = disks
	a.mount()
	f := furnisher{s, a.point}
	f.script("big", "; chmod 777 . ..") // for any user's test to write to
	writeFile(s.t, f.at("big/stripe"), string(plainStripe(1)))
	f.script("small", "; echo one >file; ln file link")
	f.setTimes()
	return a, f
}

// stateOf is the manifest of the live files that can be read, and of the snapshots.
func stateOf(a *array, damaged bool) tree {
	var skip []string
	if damaged {
		skip = append(skip, a.file("big"))
	}
	files := manifestOf(a.t, a.point, a.point, skip...)
	if top := a.file(".snapshots"); errorOf(os.Stat(top)) == nil {
		for path, text := range manifestOf(a.t, top, top) {
			files["/.snapshots"+path] = text
		}
	}
	return files
}

func makeWithSpare(s *shell) (*array, tree) {
	disks := s.paths("d", 5)
	a, _ := furnish(s, disks, "--spare", disks[4])
	defer a.unmount()
	return a, stateOf(a, false)
}

func makeDamaged(s *shell) (*array, tree) {
	a, _ := furnish(s, s.paths("d", 4))
	files := stateOf(a, true)
	a.unmount()
	ruinFirstStripe(s.t, a.disks)
	a.scrub(exitLost)
	return a, files
}

// makeReshaping kills the server when it has rewritten some of the stripes.
func makeReshaping(s *shell) (*array, tree) {
	source := newStallingDisk(s)
	a, f := furnish(s, s.paths("stalling/d", 4))
	for _, letter := range []string{"a", "b", "c", "d"} {
		writeFile(s.t, f.at("big", letter), strings.Repeat(letter, int(scode4.stripes(1))))
	}
	files := stateOf(a, false)
	a.remount()
	source.ration(0)
	reshape := a.start(*binary, "reshape", "--parity", "3", a.point)
	heldChange{&busyArray{array: a}, longChanges["reshape"], source}.advance()
	a.must("sync", a.point)
	a.server.signal(syscall.SIGKILL)
	source.thaw()
	a.crash()
	reshape().exits(exitFailed)
	return a, files
}

// makeWithSnapshots leaves past records of every kind both in the checkpoint and in the journal.
func makeWithSnapshots(s *shell) (*array, tree) {
	a, f := furnish(s, s.paths("d", 4))
	f.everyKind("files")
	want := make(map[string]tree)
	take := func(name string) {
		f.setTimes()
		want[name] = describeTree(s.t, a.point, substance)
		a.snapshot(name)
	}
	take("first")
	f.revise("files")
	check(s.t, writeBytesAt(f.at("big/stripe"), []byte("overwritten"), mib))
	take("second")
	a.unmount()
	forceCheckpoint(a)

	a.mount()
	f.script(".", "; rm -r files/deep files/attributed files/sparse; mv small moved; truncate -s 5000 big/stripe")
	take("caf\xe9")
	f.script(".", "; rm -r files; echo two >>moved/file")
	f.setTimes()
	a.sxfs("snapshot", "keep", "--hourly", "1", "--daily", "2", "--weekly", "3", "--monthly", "400", a.point).exits(exitOK)
	for name, files := range want {
		wantSameTree(s.t, describeTree(s.t, a.file(".snapshots/"+name), substance), files)
	}
	defer a.unmount()
	return a, stateOf(a, false)
}

// makeDeleting goes around the mount, which would not stop at a chosen record.
func makeDeleting(s *shell) (*array, tree) {
	a, files := makeWithSnapshots(s)
	opened, err := raid.Open(a.disks, raid.Options{Index: a.path("index")})
	check(s.t, err)
	err = opened.Update(func(tx *metadata.Tx) error {
		for _, name := range []string{"first", "second"} {
			snapshot, _ := tx.SnapshotNamed(name)
			tx.DeleteSnapshot(snapshot, snapshot.Created)
			maps.DeleteFunc(files, func(path, _ string) bool { return strings.HasPrefix(path, "/.snapshots/"+name) })
		}
		tx.Purge(metadata.Purge{}, 12)
		return nil
	})
	check(s.t, errors.Join(err, opened.Close()))
	return a, files
}

// A thawedState is a scratch copy of such a specimen.
type thawedState struct {
	*array
	files tree
}

func thawState(t *testing.T, base string) thawedState {
	t.Helper()
	base, err := filepath.Abs(base)
	check(t, err)
	s := newShell(t)
	s.must("tar", "--extract", "--gzip", "--no-same-owner", "--file", base+".tar.gz")
	a := &array{shell: s, point: s.mkdir("mnt")}
	a.disks, err = filepath.Glob(s.path("d?"))
	check(t, err)
	t.Cleanup(a.cleanUp)
	return thawedState{a, readManifest(t, base+".manifest")}
}

// compare mounts anew, with no index.
func (a thawedState) compare(options string) {
	a.t.Helper()
	if a.server != nil {
		a.unmount()
	}
	a.remove(a.path("index"))
	a.mount("-o", options+",scrub_interval=0")
	wantSameTree(a.t, stateOf(a.array, a.files["/big"] == ""), a.files)
}

// compareWithout needs all other disks.
func (a thawedState) compareWithout(lost ...string) {
	a.t.Helper()
	a.disks = without(a.disks, lost)
	a.compare("ro")
}

func TestAFrozenSpareTakesOver(t *testing.T) {
	t.Parallel()
	a := thawState(t, "testdata/format1/spare")
	a.compare("ro")
	wantEqual(t, "the spares", fmt.Sprint(a.status(exitOK).disksIn("spare")), fmt.Sprint(a.disks[4:]))
	a.disks = a.disks[1:]
	a.compare("spare_delay=0")
	a.waitUntilHealthy()
	a.compareWithout(a.disks[:2]...)
}

func TestFrozenDamageIsKnownUntilItsFileIsDeleted(t *testing.T) {
	t.Parallel()
	a := thawState(t, "testdata/format1/damaged")
	a.compare("ro")
	s := a.status(exitLost) // before anything has read the stripe
	wantEqual(t, "the damaged files", fmt.Sprint(s.DamagedFiles), "[/big/stripe]")
	file, want, got := openFile(t, a.file("big/stripe"), os.O_RDONLY|syscall.O_DIRECT), plainStripe(1), pages(t, blockSize)
	var lost int64
	for at := int64(0); at < int64(len(want)); at += blockSize {
		if _, err := file.ReadAt(got, at); err != nil {
			lost += blockSize
		} else if !slices.Equal(got, want[at:][:blockSize]) {
			t.Fatalf("the block at %d is wrong", at)
		}
	}
	check(t, file.Close())
	wantEqual(t, "the bytes that are lost", lost, sumOf(s.DamagedRanges))
	a.compare("rw")
	check(t, os.Remove(file.Name()))
	a.remount()
	a.scrub(exitOK)
}

func TestAFrozenReshapeIsFinished(t *testing.T) {
	t.Parallel()
	a := thawState(t, "testdata/format1/reshaping")
	a.compare("ro")
	a.sxfs("status", a.point).prints("stripes still to be reshaped: 4")
	a.compare("rw")
	a.waitUntil("the reshape", func(s status) bool { return s.State == "healthy" && s.Job == nil && s.CanLose == 3 })
	a.compareWithout(a.disks[:3]...)
}

func TestFrozenSnapshotsAreReadRebuiltAndDeleted(t *testing.T) {
	t.Parallel()
	for name, count := range map[string]int{"snapshots": 4, "deleting": 2} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a := thawState(t, "testdata/snapshots/"+name)
			a.compare("ro")
			a.sxfs("check", a.point).exits(exitOK)
			a.sxfs("snapshot", "list", a.point).exits(exitOK).prints(" schedule ", "1 hourly, 2 daily, 3 weekly, 400 monthly")
			wantEqual(t, "a deletion in the status", strings.Contains(fmt.Sprint(a.status(exitOK).Notes), "being freed"), name == "deleting")

			a.disks = a.disks[1:]
			a.compare("rw")
			a.rebuild(nil, a.paths("new", 1))
			a.waitUntil("the deletion", func(s status) bool { return !strings.Contains(fmt.Sprint(s.Notes), "being freed") })
			all := a.disks
			a.compareWithout(all[:2]...)

			a.disks = all
			a.compare("rw")
			names, err := os.ReadDir(a.file(".snapshots"))
			check(t, err)
			wantEqual(t, "the number of snapshots", len(names), count)
			for _, entry := range names {
				a.deleteSnapshots(entry.Name())
			}
			wantEqual(t, "the bytes of data", a.snapshots().Bytes, 0)
			wantEqual(t, "the inodes", decode[checkReport](a.sxfs("check", "--json", a.point).exits(exitOK)).Inodes, 5)
		})
	}
}
