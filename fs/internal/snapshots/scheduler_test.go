package snapshots

import (
	"fmt"
	"log/slog"
	"math"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"sxfs/fs/internal/core"
	"sxfs/metadata"
	"sxfs/raid"
	"sxfs/raid/raidtest"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

type noCache struct{}

func (noCache) Flush() error    { return nil }
func (noCache) Expire(core.Ino) {}

// A rig is a scheduler on disks in memory, with a clock of its own.
type rig struct {
	*Scheduler
	t        *testing.T
	clock    time.Time
	readOnly bool
	calls    atomic.Int64 // to the disks
	files    int
	logged   strings.Builder
}

func newRig(t *testing.T, change ScheduleChange) *rig {
	t.Parallel()
	r, machine := &rig{t: t, clock: at(t, "10:10")}, raidtest.NewMachine(1, false)
	var o raid.CreateOptions
	o.Host = machine.Host
	_, err := raid.Create([]string{"/a", "/b", "/c"}, o)
	must(t, err)
	array, err := raid.Open(machine.Paths(), raid.Options{Host: machine.Host, Index: t.TempDir()})
	must(t, err)
	t.Cleanup(func() { must(t, array.Close()) })
	fs, err := core.New(array, core.Options{Clock: machine.Now})
	must(t, err)
	t.Cleanup(func() { must(t, fs.Close()) })
	for _, disk := range machine.Disks {
		disk.SetHook(func(raidtest.Op, int64, int64) error { r.calls.Add(1); return nil })
	}
	manager := New(array, fs, noCache{}, func() time.Time { return r.clock })
	r.Scheduler = NewScheduler(manager, func() bool { return r.readOnly }, slog.New(slog.NewTextHandler(&r.logged, nil)))
	_, added, err := r.Set(change)
	if must(t, err); !added {
		t.Error("the feature was not added")
	}
	return r
}

func (r *rig) change() {
	r.t.Helper()
	r.files++
	_, err := r.manager.fs.Make(metadata.Root, fmt.Sprint(r.files), core.Spec{Mode: syscall.S_IFREG})
	must(r.t, err)
	must(r.t, r.manager.fs.Sync())
}

func (r *rig) pass(d time.Duration) {
	for end := r.clock.Add(d); r.clock.Before(end); r.clock = r.clock.Add(TickInterval) {
		r.Tick()
	}
}

// changeAt jumps to a time, and leaves the array idle after a change.
func (r *rig) changeAt(text string) {
	r.clock = at(r.t, text)
	r.change()
	r.pass(10 * time.Minute)
}

func (r *rig) want(times string) {
	r.t.Helper()
	list, err := r.manager.List()
	must(r.t, err)
	var got []string
	for _, s := range list.Snapshots {
		got = append(got, strings.TrimPrefix(s.Created.In(zone).Format("2006-01-02/15:04"), "2030-01-07/"))
	}
	if !slices.Equal(got, strings.Fields(times)) {
		r.t.Errorf("the snapshots are of %q, want %q", got, times)
	}
	if log := r.logged.String(); strings.Contains(log, "WARN") || strings.Contains(log, "@GMT") {
		r.t.Errorf("the log has a failure or a name:\n%s", log)
	}
}

func TestAnIdleArrayIsLeftAlone(t *testing.T) {
	r := newRig(t, ScheduleChange{Hourly: new(1)})
	r.changeAt("10:20")
	r.changeAt("10:40")
	r.want("10:10 10:22 10:42")
	calls := r.calls.Load()
	r.pass(50 * time.Hour)
	if woken := r.calls.Load() - calls; woken > 0 || calls == 0 {
		t.Errorf("the disks got %d calls, and %d while idle", calls, woken)
	}
	r.want("10:10 10:22 10:42")
	r.changeAt("2030-01-09/15:30")
	r.want("10:42 2030-01-09/15:30")
}

func TestABusyArrayGetsASnapshotEachHour(t *testing.T) {
	r := newRig(t, ScheduleChange{Hourly: new(3)})
	_, err := r.manager.Create("@GMT-2030.01.07-05.30.00", false) // a user's, with the name of the next
	must(t, err)
	for range 5 * 60 {
		r.change()
		r.pass(time.Minute)
	}
	r.want("10:10 13:00 14:00 15:00")
	r.change()
	r.Finish()
	r.want("10:10 13:00 14:00 15:00 15:10")
}

func TestWritesThatChangeNoFileGetNoSnapshot(t *testing.T) {
	r := newRig(t, ScheduleChange{Hourly: new(3)})
	r.clock = at(t, "12:00")
	must(t, r.manager.array.Update(func(*metadata.Tx) error { return nil }))
	r.pass(10 * time.Minute)
	r.Finish()
	r.want("10:10")
}

func TestAWrongClockCostsOneSnapshotEachTime(t *testing.T) {
	r := newRig(t, ScheduleChange{Hourly: new(4)})
	for _, time := range []string{"11:10", "12:10", "13:10", "2099-01-01/00:10", "14:10", "1970-01-01/06:10"} {
		r.changeAt(time)
	}
	r.want("12:10 13:10 2099-01-01/00:10 14:10 1970-01-01/06:10")
	for _, time := range []string{"15:10", "16:10", "17:10", "18:10", "19:10"} {
		r.changeAt(time)
	}
	r.want("15:10 16:10 17:10 18:10 19:10")
}

func TestAReadOnlyMountTakesAndDeletesNothing(t *testing.T) {
	r := newRig(t, ScheduleChange{Hourly: new(1)})
	r.changeAt("10:20")
	r.readOnly = true
	r.changeAt("15:00")
	r.Finish()
	r.want("10:10 10:22")
}

func TestAScheduleThatIsOffKeepsItsSnapshots(t *testing.T) {
	r := newRig(t, ScheduleChange{Hourly: new(5)})
	r.changeAt("11:10")
	r.changeAt("12:10")
	r.clock = at(t, "15:10")
	for _, c := range []struct {
		change ScheduleChange
		want   string
	}{{ScheduleChange{Hourly: new(0)}, "10:10 11:10 12:10"}, {ScheduleChange{Hourly: new(2)}, "11:10 12:10"}} {
		_, _, err := r.Set(c.change)
		must(t, err)
		r.want(c.want)
	}
}

func TestImpossibleSchedules(t *testing.T) {
	for _, change := range []ScheduleChange{{Daily: new(-1)}, {Daily: new(mostScheduled)}, {Daily: new(math.MaxInt), Weekly: new(math.MaxInt)}} {
		if got, err := change.apply(metadata.Schedule{Hourly: 1}); err == nil {
			t.Errorf("%+v is taken", got)
		}
	}
}
