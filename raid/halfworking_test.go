package raid

import (
	"context"
	"errors"
	"slices"
	"strings"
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

func (r *rig) disk(path string) DiskStatus {
	r.t.Helper()
	s, err := r.Status()
	must(r.t, err)
	i := slices.IndexFunc(s.Disks, func(d DiskStatus) bool { return d.Path == path })
	if i < 0 {
		r.t.Fatalf("%s is no member: %+v", path, s.Disks)
	}
	return s.Disks[i]
}

func (r *rig) plugIn(paths ...string) {
	for _, path := range paths {
		r.Disks[path].SetHook(nil)
	}
}

func (r *rig) seconds(count int) {
	for range count {
		r.Tick(time.Second)
	}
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

// flap takes a disk away for some seconds, and waits for it to be taken back.
func (r *rig) flap(seconds int, paths ...string) (waited int) {
	r.unplug(paths...)
	r.seconds(seconds)
	r.plugIn(paths...)
	for ; slices.ContainsFunc(paths, func(path string) bool { return r.disk(path).State == Faulted }); waited++ {
		r.seconds(1)
	}
	r.seconds(2)
	return waited
}

func TestASickDiskIsUsedLastUntilItHasWorkedForADay(t *testing.T) {
	r := newRig(t, 7, true, CreateOptions{Width: 6})
	r.write(20)
	for range 3 {
		r.flap(1, diskName(0))
	}
	before := r.disk(diskName(0))
	r.write(20)
	reads := 0
	r.Disks[diskName(0)].SetHook(func(op disktest.Op, _, _ int64) error {
		if op == disktest.OpRead {
			reads++
		}
		return nil
	})
	r.wantFiles()
	if after := r.disk(diskName(0)); !after.Sick || after.UsedBytes > before.UsedBytes || reads > 0 {
		t.Errorf("%+v, and then %+v, with %d reads", before, after, reads)
	}
	r.want(Healthy, 2)
	r.Tick(25 * time.Hour)
	if r.disk(diskName(0)).Sick {
		t.Error("it is never forgiven")
	}
}

func TestASickDiskThatIsNeededStillTakesStrips(t *testing.T) {
	r := newRig(t, 6, true, CreateOptions{})
	for range 3 {
		r.flap(1, diskName(0))
	}
	r.write(5)
	if r.want(Healthy, 2); !r.disk(diskName(0)).Sick {
		t.Error("it is not sick")
	}
}

func TestAbsencesAddUpTowardsTheSpare(t *testing.T) {
	r := newRig(t, 6, true, CreateOptions{Spares: []string{"/spare"}})
	r.write(5)
	r.flap(6*60, diskName(0))
	r.unplug(diskName(0))
	r.seconds(2 * 60)
	r.want(Degraded, 1)
	r.seconds(2*60 + 10)
	r.want(Healthy, 2)
}

func TestADiskThatCannotWriteTakesOnlyOneSpare(t *testing.T) {
	r := newRig(t, 6, true, CreateOptions{Spares: []string{"/s1", "/s2"}})
	r.write(5)
	r.Disks[diskName(0)].SetHook(func(op disktest.Op, _, _ int64) error {
		if op == disktest.OpSync {
			return syscall.EIO
		}
		return nil
	})
	r.write(5)
	r.seconds(60)
	r.want(Healthy, 2)
	if r.hours(); r.disk("/s2").State != Spare {
		t.Error("both spares were taken")
	}
}

func TestDisksThatDropTogetherAreNotBlamed(t *testing.T) {
	for _, count := range []int{2, 4} {
		r := newRig(t, 6, true, CreateOptions{Spares: []string{"/spare"}})
		r.write(5)
		for round := range 8 {
			if waited := r.flap(3, r.Paths()[:count]...); waited > 2 {
				t.Fatalf("%d disks, reset %d: back after %d s", count, round, waited)
			}
			r.write(1)
		}
		if r.want(Healthy, 2); r.disk(diskName(0)).Sick || r.disk("/spare").State != Spare {
			t.Errorf("%d disks: one is sick, or the spare was taken", count)
		}
	}
}

func TestAPauseIsNotADisksFaultButAHangIs(t *testing.T) {
	for want, wait := range map[DiskState]func(*raidtest.Machine, time.Duration){Online: (*raidtest.Machine).Pause, Faulted: (*raidtest.Machine).Stall} {
		r := newRig(t, 6, true, CreateOptions{})
		r.whileWriting(diskName(0), func() { wait(r.Machine, time.Minute) })
		r.write(2)
		if got := r.disk(diskName(0)).State; got != want {
			t.Errorf("the disk is %s, not %s", got, want)
		}
	}
}

func TestAFailedDiscardIsNoIOError(t *testing.T) {
	r := newRig(t, 6, true, CreateOptions{})
	ino := r.write(20)
	refused := 0
	r.Disks[diskName(0)].SetHook(func(op disktest.Op, _, _ int64) error {
		if op != disktest.OpDiscard {
			return nil
		}
		refused++
		return syscall.EIO
	})
	r.remove(ino)
	r.idle()
	if d := r.disk(diskName(0)); refused == 0 || d.IOErrors != 0 || d.State != Online {
		t.Errorf("after %d refusals: %+v", refused, d)
	}
}

func TestAScrubGoesBackToADiskThatWasAway(t *testing.T) {
	r := newRig(t, 6, true, CreateOptions{})
	r.write(5)
	place := r.stripes()[2].Strips[0].Place
	path := r.pathOf(place)
	r.flip(place, 2)
	must(t, r.close())
	away := r.Disks[path]
	r = r.on(leaveOut(r.Machine, path))
	if report := r.scrub(); report.Unverified != 5 {
		t.Errorf("%+v", report)
	}
	m := r.PowerCut()
	m.Disks[path] = away
	r = r.on(m)
	r.idle()
	if r.want(Healthy, 2); r.disk(path).ChecksumErrors != 1 {
		t.Errorf("the damage was not found: %+v", r.disk(path))
	}
}

func TestAReplacementWhoseNewDiskDiesIsUndone(t *testing.T) {
	for _, asked := range []bool{false, true} {
		r := newRig(t, 6, true, CreateOptions{})
		r.write(100)
		_, err := r.ReplaceDisk(context.Background(), diskName(0), "/new", AddOptions{}, func(p Progress) {
			if p.Done >= 64 {
				r.unplug("/new")
			}
		})
		if err == nil || !strings.Contains(err.Error(), diskName(0)+" stays") {
			t.Errorf("the replacement ended with: %v", err)
		}
		if asked {
			r.rebuild()
		}
		r.idle()
		if s := r.want(Healthy, 2); len(s.Disks) != 6 || r.disk(diskName(0)).Leaving {
			t.Errorf("%+v", s.Disks)
		}
		r.reopen("/new", diskName(1), diskName(2)).wantFiles()
	}
}

func TestScrubsGoOnAfterAWrongClock(t *testing.T) {
	const year = 365 * 24 * time.Hour
	for _, skew := range []time.Duration{10 * year, -10 * year} {
		r := newRig(t, 6, true, CreateOptions{})
		r.write(2)
		r.Host.Script.Skew = skew
		r.scrub()
		r.Host.Script.Skew = 0
		r = r.reopen()
		if s := r.want(Healthy, 2); s.Scrub.Finished.After(r.Now()) {
			t.Errorf("a scrub is said to have finished on %v", s.Scrub.Finished)
		}
		began := r.Now()
		r.idle()
		if s := r.want(Healthy, 2); s.Scrub.Finished.Before(began) {
			t.Errorf("with the clock out by %v, no scrub followed: %+v", skew, s.Scrub)
		}
	}
}

func TestAReshapeWaitsForDisksThatAreAway(t *testing.T) {
	r := newRig(t, 6, true, CreateOptions{})
	r.write(60)
	away := []string{diskName(0), diskName(1)}
	_, err := r.Reshape(context.Background(), ReshapeOptions{Code: "cauchy"}, func(p Progress) {
		if p.Total > 0 {
			r.unplug(away...)
		}
	})
	if !errors.Is(err, errWeaker) {
		t.Errorf("the reshape ended with: %v", err)
	}
	r.on(leaveOut(r.PowerCut(), diskName(2))).wantFiles()
	r.plugIn(away...)
	r.idle()
	if s := r.want(Healthy, 2); len(s.Notes) > 0 {
		t.Errorf("it has not gone on: %q", s.Notes)
	}
}

func TestANewDiskTakesThePlaceOfTheOneThatHasBeenGoneLongest(t *testing.T) {
	r := newRig(t, 6, true, CreateOptions{})
	r.write(10)
	r.unplug(diskName(3))
	r.seconds(60)
	r.unplug(diskName(0))
	r.rebuild("/new")
	r.plugIn(diskName(0))
	r.idle()
	r.want(Healthy, 2)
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
	if s := r.want(Failed, 0); len(s.DamagedRanges) != 2 || r.damagedStripes() != 1 || r.census.count(r.lacks(notActive)) != 1 {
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

func TestDisksThatRefuseWritesTogetherAreBlamedAllTheSame(t *testing.T) {
	r := newRig(t, 6, true, CreateOptions{Spares: []string{"/s1", "/s2"}})
	r.write(3)
	for _, path := range r.Paths()[:2] {
		r.Disks[path].SetHook(func(op disktest.Op, offset, _ int64) error {
			if slot := offset / raidtest.SlotSize; op == disktest.OpWrite && slot != 0 && slot != 32 {
				return syscall.EIO
			}
			return nil
		})
	}
	r.write(3)
	r.seconds(300)
	if r.want(Healthy, 2); r.disk("/s1").State != Online || r.disk("/s2").State != Online {
		t.Error("the spares are unused")
	}
}

func TestAReplacementOutlastsAShortAbsenceOfAnotherDisk(t *testing.T) {
	r := newRig(t, 6, true, CreateOptions{})
	r.write(100)
	_, err := r.ReplaceDisk(context.Background(), diskName(0), "/new", AddOptions{}, func(p Progress) {
		if p.Done == 32 {
			r.unplug(diskName(3))
			r.pool.Probe()
			r.healer.due.Store(true)
		}
	})
	if err == nil || !strings.Contains(err.Error(), "goes on if "+diskName(3)) {
		t.Errorf("the replacement ended with: %v", err)
	}
	r.plugIn(diskName(3))
	r.idle()
	if s := r.want(Healthy, 2); len(s.Disks) != 6 || r.disk(diskName(3)).State != Online || r.disk("/new").State != Online {
		t.Errorf("%+v", s.Disks)
	}
}

func TestNoRebuildIsShownWithoutADiskToRebuildOnto(t *testing.T) {
	r := newRig(t, 6, true, CreateOptions{})
	r.unplug(diskName(0))
	r.write(3)
	r.Tick(time.Hour)
	r.healer.due.Store(true)
	if r.healIfDue(context.Background()); r.want(Degraded, 1).Job != nil {
		t.Error("there is a job")
	}
}
