package raid

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"syscall"
	"testing"
	"time"

	"sxfs/metadata"
	"sxfs/raid/internal/catalog"
	"sxfs/raid/internal/commit"
	"sxfs/raid/internal/disk/disktest"
	"sxfs/raid/raidtest"
)

func TestLoseRebuildAndLoseOthers(t *testing.T) {
	for _, c := range []struct{ disks, parity int }{{2, 1}, {3, 2}, {4, 2}, {5, 1}, {6, 2}, {8, 2}, {14, 4}, {18, 2}, {20, 8}} {
		t.Run(fmt.Sprintf("%d+%d", c.disks-c.parity, c.parity), func(t *testing.T) {
			r := newRig(t, c.disks, true, CreateOptions{Parity: c.parity})
			r.write(20.5)
			r.want(Healthy, c.parity)
			var lost, fresh []string
			for i := range c.parity {
				lost, fresh = append(lost, diskName(i)), append(fresh, diskName(50+i))
				r.unplug(diskName(i))
				r.write(3.3)
				r.want(Degraded, c.parity-1-i)
				r.wantFiles()
			}
			r = r.reopen(lost...)
			r.wantFiles()
			r.rebuild(fresh...)
			if s := r.want(Healthy, c.parity); len(s.Disks) != c.disks {
				t.Errorf("there are %d disks", len(s.Disks))
			}
			r.reopen(r.Paths()[:c.parity]...).wantFiles()
		})
	}
}

func TestRebuildReadsLessThanAConventionalOne(t *testing.T) {
	for _, disks := range []int{6, 7, 12} {
		r := newRig(t, disks, false, CreateOptions{})
		r.write(6)
		r = r.reopen(diskName(1))
		r.NewDisk("/new")
		var report RebuildReport
		read, _ := r.count(disktest.OpRead, func() { report = r.rebuild("/new") })
		conventional := int64(6 * (disks - 2) * raidtest.SlotSize)
		if ratio := float64(read) / float64(conventional); ratio > 0.77 || report.BytesRead > read || report.BytesRead < read*99/100 {
			t.Errorf("%d disks: read %.3f of a conventional rebuild; %d bytes, reported as %d", disks, ratio, read, report.BytesRead)
		}
		r.reopen(diskName(0), diskName(2)).wantFiles()
	}
}

func TestSmallReadsStaySmall(t *testing.T) {
	for _, disks := range []int{6, 8} {
		r := newRig(t, disks, false, CreateOptions{})
		ino := r.write(1)
		blocksRead := func() int64 {
			const at = 5 * raidtest.BlockSize
			read := func() {
				got, err := r.readRange(ino, at, at+raidtest.BlockSize)
				if must(t, err); !bytes.Equal(got, r.files[ino][at:][:raidtest.BlockSize]) {
					t.Fatal("wrong bytes")
				}
			}
			read() // for the headers
			size, _ := r.count(disktest.OpRead, read)
			return size / raidtest.BlockSize
		}
		if n := blocksRead(); n != 1 {
			t.Errorf("%d disks: a healthy read took %d blocks", disks, n)
		}
		r = r.reopen(r.pathOf(r.stripes()[0].Strips[0].Place))
		if n := blocksRead(); n != int64(disks-2) {
			t.Errorf("%d disks: a degraded read took %d blocks", disks, n)
		}
	}
}

func TestSmallReadsInOrderShareDiskReads(t *testing.T) {
	const size = 1000
	r := newRig(t, 6, false, CreateOptions{})
	ino := r.write(2)
	readInOrder := func(from int64) {
		for at := from; at < from+500*size; at += size {
			got, err := r.readRange(ino, at, at+size)
			if must(t, err); !bytes.Equal(got, r.files[ino][at:][:size]) {
				t.Fatalf("wrong bytes at %d", at)
			}
		}
	}
	if _, calls := r.count(disktest.OpRead, func() { readInOrder(0) }); calls > 10 {
		t.Errorf("500 reads took %d from the disks", calls)
	}

	first := r.catalog.Layout().Data()[0]
	r.flip(r.stripes()[1].Strips[first.Column].Place, 1+first.Offset/raidtest.BlockSize+20)
	readInOrder(int64(r.catalog.Layout().Capacity))
	if report := r.scrub(); report.Repaired != 0 {
		t.Errorf("the reads left damage unrepaired: %+v", report)
	}
}

func TestScrubRepairsAndBlamesTheRightDisks(t *testing.T) {
	r := newRig(t, 6, true, CreateOptions{})
	r.write(12.5)
	want, total := map[string]int64{}, int64(0)
	flip := func(place metadata.Place, block int) {
		r.flip(place, block)
		want[r.pathOf(place)]++
		total++
	}
	for i, s := range r.stripes() {
		flip(s.Strips[i%6].Place, i%7)
		flip(s.Strips[(i+1)%6].Place, 3)
	}
	state := r.ledger.Published()
	flip(state.Checkpoint.Segments[0][0], 0)
	flip(state.Journal.Segments[0][0], 1)
	flip(state.Journal.Segments[0][1], 1)
	flip(metadata.Place{Disk: 4, Slot: 32}, 0)
	if report := r.scrub(); report.Repaired != total || report.Unrecoverable != 0 {
		t.Errorf("%+v, want %d repaired", report, total)
	}
	r = r.reopen()
	if report := r.scrub(); report.Repaired != 0 {
		t.Errorf("a second scrub: %+v", report)
	}
	for _, d := range r.want(Healthy, 2).Disks {
		if d.ChecksumErrors != want[d.Path] {
			t.Errorf("%s has %d errors, not %d", d.Path, d.ChecksumErrors, want[d.Path])
		}
	}
	r.reopen(diskName(0), diskName(3)).wantFiles()
}

func TestReadsRepairWhatTheyMeet(t *testing.T) {
	r := newRig(t, 8, true, CreateOptions{})
	r.write(3)
	stripes := r.stripes()
	r.flip(stripes[0].Strips[0].Place, 1)
	r.flip(stripes[1].Strips[1].Place, 0)
	bad := stripes[2].Strips[2].Place
	r.Disks[r.pathOf(bad)].SetHook(func(op disktest.Op, offset, length int64) error {
		if at := int64(bad.Slot)*raidtest.SlotSize + 2*raidtest.BlockSize; op == disktest.OpRead && offset <= at && at < offset+length {
			return syscall.EIO
		}
		return nil
	})
	r.wantFiles()
	r.want(Healthy, 2)
	for i, s := range r.stripes() {
		if s.Strips[i].Place == stripes[i].Strips[i].Place {
			t.Errorf("stripe %d was not moved off its bad slot", i)
		}
	}
	if report := r.scrub(); report.Repaired != 0 {
		t.Errorf("%+v", report)
	}
}

func TestDamageBeyondRepairIsAnErrorAndIsListed(t *testing.T) {
	r := newRig(t, 8, true, CreateOptions{})
	victim := r.write(1)
	r.write(1)
	for _, strip := range r.stripes()[0].Strips[:4] {
		r.flip(strip.Place, 1)
	}
	path := []string{fmt.Sprint("/", victim)}
	if report := r.scrub(); report.Unrecoverable != 1 || !slices.Equal(report.DamagedFiles, path) {
		t.Errorf("%+v", report)
	}
	r = r.reopen()
	if s := r.want(Failed, 0); !slices.Equal(s.DamagedFiles, path) {
		t.Error(s.DamagedFiles)
	}
	if _, err := r.readRange(victim, 0, 100); !errors.Is(err, ErrDataLost) {
		t.Error(err)
	}
	if got, err := r.readRange(victim, 4096, 8192); err != nil || !bytes.Equal(got, r.files[victim][4096:8192]) {
		t.Errorf("the sound part: %v", err)
	}
	r.remove(victim)
	must(t, r.Commit())
	r.want(Healthy, 2)
	r.wantFiles()
}

func TestADiskThatWasAwayIsCaughtUpNotRebuilt(t *testing.T) {
	r := newRig(t, 6, true, CreateOptions{})
	r.write(30)
	must(t, r.close())
	away := r.Disks[diskName(2)]
	r = r.on(leaveOut(r.Machine, diskName(2)))
	r.write(4)
	must(t, r.close())
	r.Disks[diskName(2)] = away
	r = r.on(r.Copy())
	r.want(Degraded, 1)
	if report := r.rebuild(); report.BytesWritten != 4*7*raidtest.BlockSize {
		t.Errorf("%+v, want four strips written", report)
	}
	r.want(Healthy, 2)
	r.reopen(diskName(0), diskName(1)).wantFiles()
}

func TestADiskRestoredFromACopyIsVerified(t *testing.T) {
	r := newRig(t, 6, true, CreateOptions{})
	r.write(5)
	old := r.Disks[diskName(2)].Clone()
	r.write(5)
	must(t, r.close())
	r.Disks[diskName(2)] = old
	r = r.on(r.Copy())
	r.want(Healthy, 2)
	r.reopen(diskName(0), diskName(1)).wantFiles()
}

func TestRebuildUsesSparesAndFreeSpace(t *testing.T) {
	for name, r := range map[string]*rig{
		"spare": newRig(t, 6, true, CreateOptions{Spares: []string{"/spare"}}),
		"wide":  newRig(t, 7, true, CreateOptions{Width: 6}),
	} {
		r.write(10.5)
		r.unplug(diskName(3))
		r.rebuild()
		for _, d := range r.want(Healthy, 2).Disks {
			if d.State != Online || d.UsedBytes == 0 {
				t.Errorf("%s: %+v", name, d)
			}
		}
		r.reopen(diskName(3), diskName(0), diskName(1)).wantFiles()
	}
}

func TestSlotsAreFreedAfterTheCommitAndTheLastReader(t *testing.T) {
	r := newRig(t, 6, true, CreateOptions{})
	empty := r.space.Unwritten(catalog.Occupancy{})
	ino := r.write(10)
	held := r.stripes()[0].ID
	wantTaken := func(stripes int) {
		t.Helper()
		if free := r.space.Unwritten(catalog.Occupancy{}); empty-free != int64(stripes*r.catalog.Layout().Capacity) {
			t.Errorf("%d bytes are taken, not %d stripes", empty-free, stripes)
		}
	}
	r.catalog.Pin(held)
	r.remove(ino)
	wantTaken(10)
	must(t, r.Commit())
	wantTaken(1)
	r.catalog.Unpin(held)
	r.Tick(commit.Tick)
	wantTaken(0)
}

func TestAFullArrayStillDeletesAndRemounts(t *testing.T) {
	r := newRig(t, 6, true, CreateOptions{})
	first := r.write(20)
	_, err := r.tryWrite(300 * r.catalog.Layout().Capacity)
	if !errors.Is(err, syscall.ENOSPC) {
		t.Fatal(err)
	}
	r = r.reopen(diskName(0), diskName(1))
	r.wantFiles()
	r.remove(first)
	must(t, r.Commit())
	r.write(5)
	r.wantFiles()
}

func TestChangesCommitByThemselvesAndThenAllIsStill(t *testing.T) {
	r := newRig(t, 6, true, CreateOptions{})
	_, err := r.tryWrite(1000)
	must(t, err)
	for range 4 {
		r.Tick(commit.Tick)
	}
	r.on(r.PowerCut()).wantFiles()

	for began := r.Now(); r.Now().Sub(began) < 5*time.Second; r.Tick(commit.Tick) {
		if r.Now().Equal(began) {
			_, err = r.tryWrite(1000)
		} else {
			err = r.Update(func(*metadata.Tx) error { return nil })
		}
		must(t, err)
	}
	r.on(r.PowerCut()).wantFiles()

	r.idle()
	for _, op := range []disktest.Op{disktest.OpRead, disktest.OpWrite, disktest.OpSync, disktest.OpDiscard} {
		if _, calls := r.count(op, r.idle); calls > 0 {
			t.Errorf("an idle array made %d calls to %s", calls, op)
		}
	}
}

func TestADegradedStreamReadsEachStripeOnce(t *testing.T) {
	for _, disks := range []int{6, 8} {
		r := newRig(t, disks, false, CreateOptions{})
		ino := r.write(5)
		r = r.reopen(diskName(0), diskName(1))
		want := r.files[ino]
		read, _ := r.count(disktest.OpRead, func() {
			for at := 0; at < len(want); at += MaxWrite {
				end := min(len(want), at+MaxWrite)
				if got, err := r.readRange(ino, int64(at), int64(end)); err != nil || !bytes.Equal(got, want[at:end]) {
					t.Fatal(at, err)
				}
			}
		})
		if read > int64(len(want))*103/100 {
			t.Errorf("%d disks: %d bytes were read for %d", disks, read, len(want))
		}
	}
}

func TestACleanMountKnowsTheSlotsWithoutTheRecords(t *testing.T) {
	r := newRig(t, 7, true, CreateOptions{Width: 5})
	must(t, r.close())
	o := Options{Host: r.Host, Index: t.TempDir()}
	for round := range 4 {
		var err error
		r.Array, err = Open(r.Paths(), o)
		if must(t, err); (len(r.committer.Store().Note()) > 0) != (round > 0) {
			t.Errorf("round %d: the summary has %d bytes", round, len(r.committer.Store().Note()))
		}
		r.wantSlots()
		r.remove(r.write(3.3))
		r.write(10.1)
		r.wantFiles()
		before := r.want(Healthy, 2)
		must(t, r.close())
		r.Array, err = Open(r.Paths(), o)
		if must(t, err); r.want(Healthy, 2).TotalBytes != before.TotalBytes {
			t.Errorf("round %d: the size has changed", round)
		}
		must(t, r.close())
	}
}
