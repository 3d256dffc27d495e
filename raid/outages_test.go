package raid

import (
	"context"
	"errors"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"sxfs/raid/internal/disk/disktest"
	"sxfs/raid/internal/mover"
	"sxfs/raid/raidtest"
)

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
	if !errors.Is(err, mover.ErrWeaker) {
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
			r.signals.HealingDue.Store(true)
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
	r.signals.HealingDue.Store(true)
	if r.jobs.HealIfDue(context.Background()); r.want(Degraded, 1).Job != nil {
		t.Error("there is a job")
	}
}

func TestADiskThatIsBackCountsOnlyOnceItIsVerified(t *testing.T) {
	r := newRig(t, 6, true, CreateOptions{})
	r.unplug(diskName(5))
	r.seconds(3)
	r.plugIn(diskName(5))
	for r.disk(diskName(5)).State == Faulted {
		r.seconds(1)
	}
	r.want(Degraded, 1)
	r.idle()
	r.want(Healthy, 2)
}

func TestAPowerCutWhileDisksJoinLeavesNoneMissing(t *testing.T) {
	r := newRig(t, 4, true, CreateOptions{})
	r.write(2)
	var cuts []*raidtest.Machine
	fresh := []string{"/new1", "/new2", "/new3"}
	for _, path := range fresh {
		r.NewDisk(path).SetHook(func(op disktest.Op, _, _ int64) error {
			if op == disktest.OpWrite {
				cuts = append(cuts, r.PowerCut())
			}
			return nil
		})
	}
	r.done(r.AddDisks(context.Background(), fresh, AddOptions{}, nil))
	r.plugIn(fresh...)
	for _, cut := range cuts {
		r.on(cut).want(Healthy, 2)
	}
}

func TestAPauseDoesNotCountTowardsTheSpare(t *testing.T) {
	r := newRig(t, 6, true, CreateOptions{Spares: []string{"/spare"}})
	r.write(5)
	r.unplug(diskName(0))
	r.seconds(5)
	r.Pause(time.Hour)
	r.seconds(9 * 60)
	if r.want(Degraded, 1); r.disk("/spare").State != Spare {
		t.Errorf("%+v", r.disk("/spare"))
	}
	r.seconds(70)
	r.want(Healthy, 2)
}
