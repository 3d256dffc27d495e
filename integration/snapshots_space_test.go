package integration

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func TestSnapshotsTakeSpaceOnlyForWhatHasChanged(t *testing.T) {
	t.Parallel()
	a := newArray(t, 6)
	a.mount("-o", "metrics=0")
	const size = 4 * mib
	wantHeld := func(used, all int64, unique ...int64) {
		t.Helper()
		list := a.snapshots()
		var got []int64
		for _, s := range list.Snapshots {
			got = append(got, s.UniqueBytes)
		}
		if df := a.df().used; df/mib != used/mib || list.Bytes != all || !slices.Equal(got, unique) {
			t.Errorf("%d bytes are used and snapshots hold %d, alone %d; want %d, %d and %d", df, list.Bytes, got, used, all, unique)
		}
		a.waitUntil("the status to count that", func(s status) bool { return s.SnapshotBytes == all })
	}
	writeNoise(t, a.file("both"), size)
	writeNoise(t, a.file("one"), size)
	first := a.snapshot("first")
	wantHeld(2*size, 0, 0)
	check(t, os.Truncate(a.file("one"), mib))
	a.snapshot("second")
	check(t, os.Truncate(a.file("both"), 0))
	wantHeld(2*size, 2*size-mib, size-mib, 0)
	wantMatches(t, a.server.scrape(), `^sxfs_snapshot_bytes\{.*\} 7\.340032e\+06$`)

	written := a.server.counter("io", "write_bytes")
	a.must("cp", "-a", first+"/both", a.point)
	wantHeld(2*size, size-mib, size-mib, 0)
	a.must("sync", a.point)
	if written = a.server.counter("io", "write_bytes") - written; written > size/2 {
		t.Errorf("restoring wrote %d bytes", written)
	}
	a.deleteSnapshots("first", "second")
	wantHeld(size+mib, 0)
	a.remount()
	wantNoise(t, a.file("both"), size)
}

func TestSnapshotsAreServedByEveryJob(t *testing.T) {
	t.Parallel()
	a := newArray(t, 6)
	a.mount()
	size := scode6.stripes(2)
	want := make(map[string]tree)
	take := func(name string) { want[name] = describeTree(t, a.point, everything); a.snapshot(name) }
	writeNoise(t, a.file("image"), size)
	writeNoise(t, a.file("deleted"), 2*mib)
	a.must("cp", a.file("deleted"), a.file("copy"))
	take("first")
	check(t, os.Remove(a.file("deleted")))
	for _, piece := range []int64{64 * kib, 128 * kib} {
		scribble(t, a, "image", piece, size)
		take(fmt.Sprint(piece))
	}
	scribble(t, a, "image", 256*kib, size/4)
	want[".."] = describeTree(t, a.point, everything)

	used := a.df().used
	compare := func() {
		t.Helper()
		for name, files := range want {
			wantSameTree(t, describeTree(t, a.file(".snapshots/"+name), everything), files)
		}
	}
	after := func(job string) {
		t.Helper()
		a.remount()
		compare()
		if now := a.df().used; now > used+blockSize {
			t.Errorf("after %s, %d bytes are used instead of %d", job, now, used)
		}
	}
	for _, path := range []string{a.file(".snapshots/65536"), a.point} {
		a.sxfs("defrag", path).exits(exitOK).complains("defragmenting")
		after("defrag of " + path)
	}

	a.deleteSnapshots("65536")
	delete(want, "65536")
	awaitCleaner(a)
	used = a.df().used
	after("cleaning")

	a.sxfs("reshape", "--parity", "3", a.point).exits(exitOK)
	after("the reshape")

	a.unmount()
	for _, s := range stripsOf(t, a.disks[1]) {
		s.flip(t, 1)
	}
	a.mount()
	if r := a.scrub(exitOK); r.Repaired == 0 {
		t.Errorf("the scrub reports %+v", r)
	}
	a.rebuild(a.remove(a.disks[0]), a.paths("new", 1))
	after("the rebuild")
	a.sxfs("check", a.point).exits(exitOK)
	a.unmount()
	a.mountWithout(a.disks[1:4]) // so that the repaired disk and the new one are needed
	compare()
}

func TestDamageInASnapshotIsNamedAndTheRestSalvaged(t *testing.T) {
	t.Parallel()
	a := newArray(t, 6)
	size := a.fill(scode6, 2)
	a.mount()
	writeFile(t, a.file("note"), "in the journal")
	top := a.snapshot("then")
	a.snapshot("later")
	check(t, errors.Join(os.Remove(a.file("data")), os.Remove(a.file("note"))))
	a.unmount()
	ruinFirstStripe(t, a.disks)

	a.mount()
	wantErrno(t, "reading the damaged file", errorOf(hashFile(top+"/data")), unix.EIO)
	wantEqual(t, "the damaged files", fmt.Sprint(a.scrub(exitLost).DamagedFiles), "[/.snapshots/later/data /.snapshots/then/data]")
	a.deleteSnapshots("later")
	a.sxfs("status", a.point).exits(exitLost).prints("1 damaged file", "/.snapshots/then/data: bytes ", "sxfs snapshot delete")
	a.unmount()

	found := readLabel(t, a.disks[0])
	kept := []string{filepath.Dir(found.mirrors(found.Journal)[0].file), filepath.Dir(found.mirrors(found.Checkpoint)[0].file)}
	plugIn := a.unplug(without(a.disks[:5], kept)[:3]...)
	a.salvage(func() {
		wantFile(t, top+"/note", "in the journal")
		wantEqual(t, "the snapshots", len(a.snapshots().Snapshots), 1)
		if lost := sumOf(unreadable(t, a, ".snapshots/then/data", size, 160*kib)); lost == 0 || lost == size {
			t.Errorf("%d of %d bytes cannot be read", lost, size)
		}
	})
	plugIn()

	a.mount()
	a.deleteSnapshots("then")
	a.scrub(exitOK)
}

func TestSnapshotsOnAFullArray(t *testing.T) {
	t.Parallel()
	for name, lost := range map[string]int{"healthy": 0, "degraded": 1} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a := newArray(t, 4, "--disk-size", "64M")
			a.remove(a.disks[:lost]...)
			a.mount()
			a.script(a.shell, "mkdir small; cd small; seq 500 | split -l 1 -a 3").exits(exitOK)
			a.snapshot("little")
			size := a.df().free / 2
			writeNoise(t, a.file("large"), size)
			top := a.snapshot("much")
			check(t, os.Remove(a.file("large")))
			fillUp(t, a.file("filler"))

			a.script(a.shell, "rm -r small").exits(exitOK)
			a.sxfs("status", a.point).prints("nearly full", `sxfs snapshot delete of "much" would free`)
			wantErrno(t, "writing", os.WriteFile(a.file("next"), readFile(t, top+"/large"), 0o644), unix.ENOSPC)
			wantNoise(t, top+"/large", size)
			a.deleteSnapshots("much")
			writeNoise(t, a.file("next"), size/2)
			wantFile(t, a.file(".snapshots/little/small/xaaa"), "1\n")
		})
	}
}

func TestADeletionResumesAfterAKill(t *testing.T) {
	t.Parallel()
	a := newArray(t, 3)
	a.mount()
	records := func() checkReport {
		r := decode[checkReport](a.sxfs("check", "--json", a.point).exits(exitOK))
		return checkReport{Inodes: r.Inodes, Entries: r.Entries, Extents: r.Extents}
	}
	writeFile(t, a.file("live"), "stays")
	before := fmt.Sprint(records())
	a.script(a.shell, "mkdir many; cd many; seq 1000 | split -l 1 -a 3").exits(exitOK)
	top := a.snapshot("then")
	a.script(a.shell, "rm -r many").exits(exitOK)
	a.deleteSnapshots("--background", "then")
	a.crash()

	a.mount()
	wantErrno(t, "the deleted snapshot", errorOf(os.Stat(top)), unix.ENOENT)
	a.waitUntil("the space", func(s status) bool {
		return s.SnapshotBytes == 0 && !strings.Contains(fmt.Sprint(s.Notes), "snapshots")
	})
	wantEqual(t, "the count of records", fmt.Sprint(records()), before)
}

func TestSnapshotsCannotChangeOnAFailedArray(t *testing.T) {
	t.Parallel()
	a := newArray(t, 3, "--parity", "1")
	a.mount()
	a.snapshot("then")
	a.ruined, a.server.doomed = true, true
	a.remove(a.disks[1:]...)
	a.waitUntil("the failure", func(s status) bool { return s.State == "failed" })
	for _, args := range [][]string{{"create"}, {"delete", "then"}, {"keep", "--daily", "1"}} {
		a.sxfs("snapshot", args[0], a.point, args[1:]).exits(exitLost).complains("too few disks")
	}
	wantEqual(t, "the snapshots", len(a.snapshots().Snapshots), 1)
}
