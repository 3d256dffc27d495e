package raid

import (
	"errors"
	"maps"
	"strings"
	"testing"

	"sxfs/metadata"
	"sxfs/raid/internal/commit"
	"sxfs/raid/internal/disk/disktest"
	"sxfs/raid/internal/journal"
	"sxfs/raid/raidtest"
)

// beforeEachChange calls do before each write, sync and discard on any disk.
func (r *rig) beforeEachChange(do func()) {
	for _, d := range r.Disks {
		d.SetHook(func(op disktest.Op, _, _ int64) error {
			if op == disktest.OpWrite || op == disktest.OpSync || op == disktest.OpDiscard {
				do()
			}
			return nil
		})
	}
}

func TestPowerCutAtEveryStepWithTwoDisksGone(t *testing.T) {
	r := newRig(t, 6, true, CreateOptions{})
	type cut struct {
		machine *raidtest.Machine
		files   map[metadata.Ino][]byte
	}
	var cuts []cut
	acknowledged := maps.Clone(r.files)
	r.beforeEachChange(func() { cuts = append(cuts, cut{r.PowerCut(), acknowledged}) })
	var last metadata.Ino
	for i := range 5 {
		if i%2 == 1 {
			acknowledged = maps.Clone(acknowledged)
			delete(acknowledged, last)
			r.remove(last)
		}
		last = r.write(0.7)
		acknowledged = maps.Clone(r.files)
		if i == 3 {
			must(t, r.committer.AwaitCheckpoint(true))
		}
	}
	must(t, r.close())
	for i, c := range cuts {
		after := (&rig{t: t, files: c.files}).on(leaveOut(c.machine, diskName(i%6), diskName((i%6+1+i/6%5)%6)))
		after.wantFiles()
		must(t, after.close())
	}
}

func TestHalvesWrittenApartAreRefusedUntouched(t *testing.T) {
	r := newRig(t, 4, true, CreateOptions{})
	r.write(2)
	must(t, r.close())
	both := r.Copy()
	for i, out := range [][]string{{diskName(0), diskName(1)}, {diskName(2), diskName(3)}} {
		half := (&rig{t: t, files: maps.Clone(r.files)}).on(leaveOut(r.Machine, out...))
		half.write(float64(1 + i))
		must(t, half.close())
		maps.Copy(both.Disks, half.Disks)
	}
	(&rig{Machine: both}).beforeEachChange(func() { t.Error("a disk was written to") })
	if _, err := r.tryOn(both); err == nil || !strings.Contains(err.Error(), "written apart") {
		t.Fatal(err)
	}
	r.on(leaveOut(both, diskName(0), diskName(1))).wantFiles()
}

func TestOpenRefuses(t *testing.T) {
	r := newRig(t, 6, true, CreateOptions{})
	must(t, r.close())
	other := raidtest.NewMachine(9, true)
	_, err := Create([]string{"/a", "/b"}, CreateOptions{Host: other.Host})
	must(t, err)
	for message, change := range map[string]func(*raidtest.Machine){
		"different arrays":   func(m *raidtest.Machine) { m.Disks["/a"] = other.Disks["/a"] },
		"copies of one disk": func(m *raidtest.Machine) { m.Disks["/copy"] = m.Disks[diskName(0)].Clone() },
		"/d00, /d01, /d05": func(m *raidtest.Machine) {
			delete(m.Disks, diskName(0))
			delete(m.Disks, diskName(1))
			m.NewDisk(diskName(5))
		},
	} {
		m := r.Copy()
		change(m)
		(&rig{Machine: m}).beforeEachChange(func() { t.Errorf("%s: a disk was written to", message) })
		if _, err := r.tryOn(m); err == nil || !strings.Contains(err.Error(), message) {
			t.Errorf("%s: %v", message, err)
		}
	}
}

func (r *rig) flipInJournal(block uint64, mirrors ...int) {
	for _, mirror := range mirrors {
		r.flip(r.ledger.Published().Journal.Segments[block/journal.SegmentBlocks][mirror], int(block%journal.SegmentBlocks))
	}
}

func TestARecordIsPiecedTogetherFromDamagedMirrors(t *testing.T) {
	r := newRig(t, 6, true, CreateOptions{})
	start := r.ledger.Tail().Block
	r.write(0.5)
	r.flipInJournal(start, 0, 1)
	r.flipInJournal(start+1, 1, 2)
	r.flipInJournal(start+2, 0, 2)
	after := r.on(r.PowerCut())
	after.wantFiles()
	if report := after.scrub(); report.Repaired != 0 {
		t.Errorf("the mirrors were not restored: %+v", report)
	}
}

func TestALostRecordIsNotMistakenForACrash(t *testing.T) {
	r := newRig(t, 6, true, CreateOptions{})
	start := r.ledger.Tail().Block
	r.write(0.1)
	r.write(0.1)
	r.flipInJournal(start, 0, 1, 2)
	if _, err := r.tryOn(r.PowerCut()); !errors.Is(err, ErrDataLost) {
		t.Fatal(err)
	}
	// While it is still open, the array can write its metadata anew.
	r.scrub()
	r.want(Healthy, 2)
	r.on(r.PowerCut()).wantFiles()
}

func TestCheckpointsKeepTheJournalShort(t *testing.T) {
	r := newRig(t, 6, true, CreateOptions{})
	for range 200 {
		r.write(0.3)
		r.Tick(commit.Tick)
	}
	if s := r.ledger.Published(); r.ledger.Tail().Block < 5*journal.SegmentBlocks || len(s.Journal.Segments) > 6 {
		t.Errorf("%d blocks were written, and %d segments are kept", r.ledger.Tail().Block, len(s.Journal.Segments))
	}
	r.on(leaveOut(r.PowerCut(), diskName(1), diskName(4))).wantFiles()
}

func TestPastTheLastDiskItCanLoseNothingAcknowledgedIsHarmed(t *testing.T) {
	r := newRig(t, 6, true, CreateOptions{})
	r.write(4.5)
	files := maps.Clone(r.files)
	r.unplug(diskName(0), diskName(1), diskName(2))
	_, err := r.tryWrite(3 * r.catalog.Layout().Capacity)
	if err := errors.Join(err, r.Commit()); !errors.Is(err, ErrTooFewDisks) {
		t.Fatal(err)
	}
	r.want(Failed, 0)
	if err := r.close(); !errors.Is(err, ErrTooFewDisks) {
		t.Error(err)
	}
	r.files = files
	r = r.on(r.PowerCut())
	r.want(Healthy, 2)
	r.wantFiles()
}

func TestManyFsyncsWriteOnlyToBlocksThatWereWrittenBefore(t *testing.T) {
	r := newRig(t, 3, false, CreateOptions{Parity: 2})
	written, first := make(map[[2]int64]bool), 0
	for i, path := range r.Paths() {
		r.Disks[path].SetHook(func(op disktest.Op, offset, length int64) error {
			for at := offset; op == disktest.OpWrite && at < offset+length; at += raidtest.BlockSize {
				if at == offset && !written[[2]int64{int64(i), at}] {
					first++
				}
				written[[2]int64{int64(i), at}] = true
			}
			return nil
		})
	}
	const fsyncs = 300
	for range fsyncs {
		r.write(0.001)
	}
	if first > fsyncs/5 {
		t.Errorf("%d writes went to blocks that were new", first)
	}
	r.on(r.PowerCut()).wantFiles()
}
