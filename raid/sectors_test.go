package raid

import (
	"context"
	"errors"
	"slices"
	"syscall"
	"testing"
	"time"

	"sxfs/metadata"
	"sxfs/raid/internal/disk/disktest"
	"sxfs/raid/internal/pool"
	"sxfs/raid/raidtest"
)

// A scratch is some blocks that cannot be read, even after they are written.
type scratch struct {
	reads  int // that reached it
	before func()
}

func (r *rig) scratch(place metadata.Place, block, blocks int) *scratch {
	s := new(scratch)
	from := pool.Offset(place) + int64(block)*raidtest.BlockSize
	r.Disks[r.pathOf(place)].SetHook(func(op disktest.Op, offset, length int64) error {
		if op != disktest.OpRead || offset >= from+int64(blocks)*raidtest.BlockSize || offset+length <= from {
			return nil
		}
		if s.reads++; s.before != nil {
			s.before()
		}
		return syscall.EIO
	})
	return s
}

func TestABadSectorIsReadOnceAndItsSlotIsNotUsedAgain(t *testing.T) {
	for _, takes := range []time.Duration{0, 5 * time.Second, 2 * time.Minute} {
		r := newRig(t, 6, true, CreateOptions{})
		r.write(4)
		bad := r.stripes()[1].Strips[2].Place
		s := r.scratch(bad, 3, 1)
		s.before = func() { r.Stall(takes) }
		if report := r.scrub(); report.Repaired == 0 || s.reads != 1 {
			t.Errorf("failing in %v: %+v, after %d reads of the sector", takes, report, s.reads)
		}
		r.write(20)
		r.scrub()
		if d := r.disk(r.pathOf(bad)); s.reads != 1 || d.State != Online || d.IOErrors != 1 || d.ChecksumErrors != 0 {
			t.Errorf("failing in %v: %+v, after %d reads of the sector", takes, d, s.reads)
		}
		r.want(Healthy, 2)
	}
}

func TestABadStripIsDurableBeforeItsRepairBegins(t *testing.T) {
	r := newRig(t, 6, true, CreateOptions{})
	r.write(3)
	bad := r.stripes()[0].Strips[0].Place
	var cut *raidtest.Machine
	r.Disks[r.pathOf(bad)].SetHook(func(op disktest.Op, offset, length int64) error {
		if op == disktest.OpWrite && length == 7*raidtest.BlockSize && cut == nil {
			cut = r.PowerCut()
		}
		if op == disktest.OpRead && offset/raidtest.SlotSize == int64(bad.Slot) {
			return syscall.EIO
		}
		return nil
	})
	r.scrub()
	r.Machine = cut
	s := r.scratch(bad, 0, 7)
	r = r.on(cut)
	r.wantFiles()
	r.idle()
	if r.want(Healthy, 2); s.reads > 0 {
		t.Errorf("the strip was read %d times more", s.reads)
	}
}

func TestAFailureThatNobodyWaitedForStillCounts(t *testing.T) {
	r := newRig(t, 6, true, CreateOptions{})
	r.write(3)
	bad := r.stripes()[0].Strips[0].Place
	s := r.scratch(bad, 0, 7)
	s.before = func() { r.Stall(10 * time.Second) }
	r.wantFiles() // which goes around the disk after a second
	r.want(Degraded, 1)
	r.idle()
	if r.want(Healthy, 2); s.reads != 1 {
		t.Errorf("the strip was read %d times", s.reads)
	}
}

func TestAReadOnlyArrayCountsItsBadStrips(t *testing.T) {
	r := newRig(t, 6, true, CreateOptions{})
	r.write(3)
	must(t, r.close())
	var err error
	r.Array, err = Open(r.Paths(), Options{Host: r.Host, ReadOnly: true})
	must(t, err)
	s := r.scratch(r.stripes()[0].Strips[0].Place, 0, 7)
	for range 3 {
		r.wantFiles()
	}
	if r.want(Degraded, 1); s.reads != 1 {
		t.Errorf("the strip was read %d times", s.reads)
	}
}

func TestBadStripsAreReadBlockByBlockWhenNothingElseIsLeft(t *testing.T) {
	r := newRig(t, 8, true, CreateOptions{})
	r.write(1)
	for i, strip := range r.stripes()[0].Strips[:3] {
		r.scratch(strip.Place, 1+i, 1)
	}
	if report := r.scrub(); report.Unrecoverable != 0 || report.Repaired != 3 {
		t.Errorf("%+v", report)
	}
	r.want(Healthy, 2)
	r.wantFiles()
}

func TestARebuildPastABadSectorLosesOneRowOfBlocks(t *testing.T) {
	r := newRig(t, 4, true, CreateOptions{Parity: 1})
	ino := r.write(30)
	strips := r.stripes()[3].Strips
	s := r.scratch(strips[0].Place, 2, 1)
	s.before = func() { r.Stall(time.Minute) }
	r.unplug(r.pathOf(strips[1].Place))
	if report := r.rebuild("/new"); report.Unrecoverable != 1 {
		t.Errorf("%+v", report)
	}
	reads := s.reads
	r.hours()
	var lost int64
	for _, damaged := range r.want(Failed, 0).DamagedRanges {
		lost += damaged.Length
	}
	if lost != 2*raidtest.BlockSize || reads > 3 || s.reads != reads {
		t.Errorf("%d bytes are lost; the sector was read %d times, and %d more when idle", lost, reads, s.reads-reads)
	}

	// All else has its parity back, though the dead disk is still a member.
	r = r.reopen(r.pathOf(strips[1].Place), r.pathOf(strips[2].Place))
	for at := int64(0); at < int64(len(r.files[ino])); at += raidtest.BlockSize {
		if _, err := r.readRange(ino, at, at+raidtest.BlockSize); err != nil {
			lost -= raidtest.BlockSize
		}
	}
	if lost < 0 {
		t.Errorf("without one more disk, %d more bytes are lost", -lost)
	}
}

func TestAnUnreadableMirrorOfTheJournalMovesToAnotherSlot(t *testing.T) {
	for name, block := range map[string]int{"a record": 1, "the room past the end": 200} {
		r := newRig(t, 3, true, CreateOptions{})
		r.write(2)
		bad := r.ledger.Published().Journal.Segments[0][0]
		s := r.scratch(bad, block, 1)
		r.scrub()
		if r.want(Healthy, 2); s.reads != 1 || slices.Contains(r.ledger.Places(), bad) {
			t.Errorf("%s: read %d times, and the logs are in %v", name, s.reads, r.ledger.Places())
		}
		others := slices.DeleteFunc(r.Paths(), func(path string) bool { return path == r.pathOf(bad) })
		r.on(leaveOut(r.PowerCut(), others...)).wantFiles()
	}
}

func TestADiskWithManyBadStripsIsReplacedWhileItCanBeRead(t *testing.T) {
	r := newRig(t, 6, true, CreateOptions{Spares: []string{"/spare"}})
	r.write(80)
	r.scratch(metadata.Place{Disk: 0, Slot: 33}, 0, 40*raidtest.SlotSize/raidtest.BlockSize)
	r.scrub()
	r.idle()
	if s := r.want(Healthy, 2); len(s.Disks) != 6 || r.disk("/spare").State != Online {
		t.Errorf("%+v", s.Disks)
	}
	r.reopen(diskName(0), diskName(1), diskName(2)).wantFiles()
}

// Such a drive is failed each time, since its label waits behind the sector.
func TestARebuildGetsPastASectorThatHoldsUpItsWholeDrive(t *testing.T) {
	r := newRig(t, 4, true, CreateOptions{Parity: 1})
	r.write(60)
	strips := r.stripes()[3].Strips
	r.scratch(strips[0].Place, 2, 1).before = func() {
		r.Stall(time.Minute)
		r.pool.At(strips[0].Place).Fail(errors.New("its label does not answer"))
	}
	r.unplug(r.pathOf(strips[1].Place))
	if report, err := r.Rebuild(context.Background(), []string{"/new"}, nil); err == nil || report.Unrecoverable != 1 {
		t.Errorf("with the survivor gone: %+v, %v", report, err)
	}
	r.seconds(300)
	if s := r.want(Failed, 0); len(s.DamagedRanges) != 2 || r.catalog.DamagedStripes() != 1 || r.catalog.Count(r.catalog.Lacks(func(m *pool.Member) bool { return !m.Active() })) != 1 {
		t.Errorf("%v are lost: %q", s.DamagedRanges, s.Problems)
	}
}

func TestAReadThatADiskDropsOutUnderLosesNothing(t *testing.T) {
	r := newRig(t, 4, true, CreateOptions{Parity: 1})
	ino := r.write(3)
	r.wantFiles()
	strips := r.stripes()[0].Strips
	r.unplug(r.pathOf(strips[1].Place))
	r.seconds(3)
	path := r.pathOf(strips[0].Place)
	r.scratch(strips[0].Place, 0, 7).before = func() {
		r.Stall(2 * time.Second)
		r.unplug(path)
	}
	if _, err := r.readRange(ino, 4096, 8192); err == nil {
		t.Error("a read works with two disks gone")
	}
	r.plugIn(path)
	r.idle()
	r.want(Degraded, 0)
	r.wantFiles()
}
