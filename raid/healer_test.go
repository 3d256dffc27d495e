package raid

import (
	"context"
	"slices"
	"syscall"
	"testing"
	"time"

	"sxfs/raid/internal/disk/disktest"
	"sxfs/raid/internal/repair"
	"sxfs/raid/raidtest"
)

// hours lets enough time pass for all that the array does by itself.
func (r *rig) hours() {
	for range 8 {
		r.Tick(time.Hour)
	}
}

func TestDamageOnADiskThatFailsUnderItsRepairIsRemembered(t *testing.T) {
	r := newRig(t, 8, true, CreateOptions{})
	r.write(2)
	r = r.reopen()
	place := r.stripes()[0].Strips[0].Place
	r.flip(place, 1)
	d := r.Disks[r.pathOf(place)]
	d.SetHook(func(op disktest.Op, _, _ int64) error {
		if op == disktest.OpWrite {
			return syscall.EIO
		}
		return nil
	})
	r.wantFiles()
	r.want(Degraded, 1)
	d.SetHook(nil)
	r.idle()
	r.want(Healthy, 2)
	if report := r.scrub(); report.Repaired != 0 {
		t.Errorf("the array was called healthy: %+v", report)
	}
}

// whileWriting calls do once, at the first write of a strip to a disk.
func (r *rig) whileWriting(path string, do func()) {
	done := false
	r.Disks[path].SetHook(func(op disktest.Op, _, length int64) error {
		if op == disktest.OpWrite && length > 2*raidtest.BlockSize && length <= 7*raidtest.BlockSize && !done {
			done = true
			do()
		}
		return nil
	})
}

func TestASecondSpareTakesOverFromASecondFailure(t *testing.T) {
	r := newRig(t, 6, true, CreateOptions{Spares: []string{"/s1", "/s2"}})
	r.write(40)
	r.unplug(diskName(0))
	r.whileWriting("/s1", func() { r.unplug(diskName(1)) })
	r.hours()
	if s := r.want(Healthy, 2); len(s.Disks) != 6 {
		t.Errorf("%+v", s.Disks)
	}
}

func TestASpareTakesOverDuringAReshape(t *testing.T) {
	r := newRig(t, 6, true, CreateOptions{Spares: []string{"/spare"}})
	r.write(60)
	spareJoinedAt := int64(0)
	r.done(r.Reshape(context.Background(), ReshapeOptions{Parity: 3}, func(p Progress) {
		if p.Done > 0 && spareJoinedAt == 0 {
			r.unplug(diskName(0))
			r.pool.Probe()
			r.Stall(time.Hour)
			r.members.Watch()
			spareJoinedAt = p.Done
		}
	}))
	r.want(Healthy, 3)
	r.wantFiles()
}

func TestARebuildThatIsRefusedRoomFailsAndIsTriedAgain(t *testing.T) {
	r := newRig(t, 6, true, CreateOptions{Spares: []string{"/spare"}})
	r.write(20)
	r.unplug(diskName(0))
	r.Disks["/spare"].SetHook(func(op disktest.Op, _, length int64) error {
		if op == disktest.OpWrite && length == 7*raidtest.BlockSize {
			return syscall.ENOSPC
		}
		return nil
	})
	if _, err := r.Rebuild(context.Background(), nil, nil); err == nil {
		t.Error("the rebuild is said to have worked")
	}
	r.hours()
	r.Disks["/spare"].SetHook(nil)
	r.hours()
	r.want(Healthy, 2)
}

func TestLoweringTheParityOfADegradedArray(t *testing.T) {
	r, _ := rigOf(t, CreateOptions{}, slices.Repeat([]int{100}, 4)...)
	r.write(5.5)
	r = r.reopen(diskName(0), diskName(1))
	r.done(r.Reshape(context.Background(), ReshapeOptions{Width: 2, Parity: 1}, nil))
	r.want(Healthy, 1)
	r.reopen(diskName(2)).wantFiles()
}

func TestADeadStripeIsNotRepaired(t *testing.T) {
	r := newRig(t, 6, true, CreateOptions{})
	ino := r.write(1)
	dead := r.stripes()[0]
	r.catalog.Pin(dead.ID)
	defer r.catalog.Unpin(dead.ID)
	r.remove(ino)
	must(t, r.Commit())
	r.flip(dead.Strips[0].Place, 1)
	v, err := r.repairer.Open(dead, new(repair.Meter))
	must(t, err)
	if _, writes := r.count(disktest.OpWrite, func() { _, err = v.Examine(nil) }); err != nil || writes > 0 {
		t.Error(writes, err)
	}
}

// The disks here take a second for each read, on the machine's own clock.
func TestJobsRestOnlyWhileThereAreUsers(t *testing.T) {
	for name, c := range map[string]struct {
		job     func(*rig)
		atLeast float64
	}{
		"scrub":   {func(r *rig) { r.scrub() }, 4},
		"rebuild": {func(r *rig) { r.unplug(diskName(0)); r.rebuild() }, 1.8},
		"reshape": {func(r *rig) { r.done(r.Reshape(context.Background(), ReshapeOptions{Parity: 3}, nil)) }, 1.8},
	} {
		took := func(users bool) float64 {
			r := newRig(t, 6, true, CreateOptions{Spares: []string{"/spare"}})
			r.write(100)
			for _, d := range r.Disks {
				d.SetHook(func(op disktest.Op, _, _ int64) error {
					if op == disktest.OpRead {
						r.Host.Script.Now = r.Now().Add(time.Second)
						if users {
							r.signals.Requests.Add(1)
						}
					}
					return nil
				})
			}
			began := r.Now()
			c.job(r)
			return r.Now().Sub(began).Seconds()
		}
		if ratio := took(true) / took(false); ratio < c.atLeast || ratio > c.atLeast+1.1 {
			t.Errorf("a %s takes %.1f times as long beside users", name, ratio)
		}
	}
}
