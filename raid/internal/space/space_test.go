package space_test

import (
	"sync"
	"syscall"
	"testing"

	. "sxfs/raid/internal/arraytest"
	"sxfs/raid/internal/catalog"
	"sxfs/raid/internal/disk/disktest"
	"sxfs/raid/internal/pool"
)

func TestFreeRoomIsWhatCanBeWritten(t *testing.T) {
	a := New(t, Options{})
	a.Write(1.25)
	a.LeaveRoomFor(3)
	o, err := a.Catalog.Occupancy()
	Must(t, err)
	free, _ := a.Space.Free(o)
	_, err = a.TryWrite(int(free))
	Must(t, err)
	_, err = a.TryWrite(1)
	WantError(t, err, syscall.ENOSPC)
}

func TestDataFitsDisksUpToTheLastByte(t *testing.T) {
	a := New(t, Options{})
	a.Write(2)
	var rooms []pool.Room
	for _, r := range a.Pool.RoomList(true) {
		rooms = append(rooms, r.Less(r.Free()-2))
	}
	Must(t, a.Space.CheckFit(a.Catalog.Layout(), rooms))
	_, err := a.TryWrite(1)
	Must(t, err)
	Want(t, "a byte more fits", a.Space.CheckFit(a.Catalog.Layout(), rooms) == nil, false)
}

func TestTheLastMeasurementStandsWhileADiskHangs(t *testing.T) {
	a := New(t, Options{Goroutines: true})
	before := a.Space.Unwritten(catalog.Occupancy{})
	Want(t, "there is room", before > 0, true)
	hanging, released := make(chan struct{}), make(chan struct{})
	hang := sync.OnceFunc(func() { close(hanging); <-released })
	for _, d := range a.Disks {
		d.SetHook(func(disktest.Op, int64, int64) error { hang(); return nil })
	}
	var taking sync.WaitGroup
	defer taking.Wait()
	defer close(released)
	taking.Go(func() { a.LeaveRoomFor(0) })
	<-hanging
	Want(t, "the room", a.Space.Unwritten(catalog.Occupancy{}), before)
}
