package buffer_test

import (
	"bytes"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	. "sxfs/raid/internal/arraytest"
	"sxfs/raid/internal/buffer"
	"sxfs/raid/internal/catalog"
	"sxfs/raid/internal/disk/disktest"
	"sxfs/raid/internal/pool"
	"sxfs/raid/raidtest"
)

func placed(t *testing.T, a *Array) *buffer.Stripe {
	b := a.Catalog.NewStripe(a.Catalog.Layout())
	b.Image.CopyIn(0, bytes.Repeat([]byte{7}, a.Capacity))
	Must(t, b.TakeSlots(pool.ForData))
	return b
}

func TestAStripWhoseDiskCannotSyncGoesToAnother(t *testing.T) {
	a := New(t, Options{Disks: Width + 1})
	b := placed(t, a)
	Fail(a.Disk(b.Places()[0]), disktest.OpSync, syscall.EIO)
	b.StartWriting()
	Must(t, buffer.Persist(a.Ledger, []*buffer.Stripe{b}))
	after := a.PowerCut()
	for column, strip := range b.Record.Strips {
		Want(t, "a strip is nowhere", strip.Place.Nowhere(), false)
		got := raidtest.Buffer(len(b.Image.Strip(column)))
		Must(t, after.Disks[a.Pool.At(strip.Place).Path()].Read(got, pool.Offset(strip.Place)))
		Want(t, "the strip outlasts a power cut", bytes.Equal(got, b.Image.Strip(column)), true)
	}
}

func TestAStripeThatFullDisksRefuseIsWrittenWholeAtTheNextTry(t *testing.T) {
	a := New(t, Options{})
	b := placed(t, a)
	places := b.Places()
	for _, place := range places[:Parity+1] {
		Fail(a.Disk(place), disktest.OpWrite, syscall.ENOSPC)
	}
	b.StartWriting()
	WantError(t, buffer.Persist(a.Ledger, []*buffer.Stripe{b}), syscall.ENOSPC)
	for _, d := range a.Disks {
		d.SetHook(nil)
	}
	Must(t, buffer.Persist(a.Ledger, []*buffer.Stripe{b}))
	Want(t, "the record names the first slots", slices.Equal(catalog.PlacesOf(b.Record), places), true)
}

func TestAStripThatAFullDiskRefusesGoesToOneThatHasRoom(t *testing.T) {
	a := New(t, Options{Disks: Width + 2})
	b := placed(t, a)
	first, others := b.Places()[0], a.Pool.Candidates(b.Places())
	Fail(a.Disk(first), disktest.OpWrite, syscall.ENOSPC)
	Fail(a.Disks[others[0].Path()], disktest.OpWrite, syscall.ENOSPC)
	b.StartWriting()
	Must(t, buffer.Persist(a.Ledger, []*buffer.Stripe{b}))
	Want(t, "its disk", a.Pool.At(b.Record.Strips[0].Place), others[1])
	Want(t, "the refused slot is still taken", a.Taken(first), false)
}

func TestDisksAreAskedForRoomTogether(t *testing.T) {
	a := New(t, Options{Goroutines: true})
	a.Pool.Tend(false) // so that none has a slot to spare
	var arrived, met atomic.Int32
	all := make(chan struct{})
	for _, d := range a.Disks {
		d.SetHook(func(op disktest.Op, _, _ int64) error {
			if op != disktest.OpAllocate {
				return nil
			}
			if arrived.Add(1) == Width {
				close(all)
			}
			select {
			case <-all:
				met.Add(1)
			case <-time.After(5 * time.Second):
			}
			return nil
		})
	}
	Must(t, a.Catalog.NewStripe(a.Catalog.Layout()).TakeSlots(pool.ForData))
	Want(t, "disks that were asked while the others were", met.Load(), Width)
}

// The next stripe's data is plain until it is full, so a late write would put that on an encrypted array's disk.
func TestAWriteThatWasGivenUpNeverGetsTheNextStripesBytes(t *testing.T) {
	a := New(t, Options{Disks: Width + 1, Goroutines: true})
	b := placed(t, a)
	place := b.Places()[0]
	m, d, resume := a.Pool.At(place), a.Disk(place), make(chan struct{})
	d.SetHook(func(op disktest.Op, _, _ int64) error {
		if op == disktest.OpWrite {
			m.Fail(syscall.ETIMEDOUT)
			<-resume
		}
		return nil
	})
	b.StartWriting()
	Must(t, buffer.Persist(a.Ledger, []*buffer.Stripe{b}))
	want := slices.Clone(b.Image.Strip(0))
	b.Image.Release()
	for range 100 { // more than have ever been released
		a.Catalog.NewStripe(a.Catalog.Layout()).Image.CopyIn(0, bytes.Repeat([]byte{8}, a.Capacity))
	}
	close(resume)
	got := raidtest.Buffer(len(want))
	for ; got[0] == 0; time.Sleep(time.Millisecond) {
		Must(t, d.Read(got, pool.Offset(place)))
	}
	Want(t, "the late write holds the strip", bytes.Equal(got, want), true)
}
