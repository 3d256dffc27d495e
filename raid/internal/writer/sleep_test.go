package writer_test

import (
	"sync"
	"sync/atomic"
	"testing"
	"time"

	. "sxfs/raid/internal/arraytest"
	"sxfs/raid/internal/disk/disktest"
	"sxfs/raid/internal/writer"
)

// wantTogether has all disks hold one kind of call back until each has got one, as disks
// do that spin up at the same time.
func wantTogether(t *testing.T, a *Array, kind disktest.Op, do func()) {
	t.Helper()
	var asked atomic.Int32
	awake := make(chan struct{})
	for _, d := range a.Disks {
		ask := sync.OnceFunc(func() {
			if asked.Add(1) == Width {
				close(awake)
			}
			select {
			case <-awake:
			case <-time.After(10 * time.Second):
				t.Errorf("a %s waits for one disk, and has asked only %d", kind, asked.Load())
			}
		})
		d.SetHook(func(op disktest.Op, _, _ int64) error {
			if op == kind {
				ask()
			}
			return nil
		})
		defer d.SetHook(nil)
	}
	do()
	Want(t, "disks asked", asked.Load(), Width)
}

func TestSleepingDisksWakeTogether(t *testing.T) {
	a := New(t, Options{FullSize: true, Goroutines: true})
	f := a.Write(3)
	a.Pool.Tend(false)
	wantTogether(t, a, disktest.OpAllocate, func() { a.Write(1) })
	wantTogether(t, a, disktest.OpWrite, func() { a.Write(1) })
	wantTogether(t, a, disktest.OpRead, func() {
		a.Reader.ReadAhead(f.Ino, 0, writer.MaxWrite)
		Must(t, a.Read(f, 0, writer.MaxWrite))
	})
}
