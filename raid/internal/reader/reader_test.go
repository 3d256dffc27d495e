package reader_test

import (
	"errors"
	"sync"
	"syscall"
	"testing"

	"sxfs/metadata"
	. "sxfs/raid/internal/arraytest"
	"sxfs/raid/internal/disk/disktest"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/stripe"
)

const small, large, MiB = 1000, 128 << 10, 1 << 20

// firstStrip is the one with the first bytes of the first stripe.
func firstStrip(a *Array) metadata.Place {
	return a.Stripes()[0].Strips[a.Catalog.Layout().Data()[0].Column].Place
}

// readInOrder reads a number of pieces of a size, from the start of a file.
func readInOrder(a *Array, f File, count, size int) (err error) {
	for i := 0; i < count && err == nil; i++ {
		a.Reader.ReadAhead(f.Ino, int64(i*size), size)
		err = a.Read(f, i*size, size)
	}
	return err
}

func TestDamageIsLeftToTheCallerAndNothingIsWritten(t *testing.T) {
	a := New(t, Options{})
	f := a.Write(1)
	a.Spoil(firstStrip(a))
	traffic := a.Traffic(func() { WantError(t, a.Read(f, 0, a.Capacity), ErrDamaged) })
	Want(t, "changes to the disks", traffic.Changes, 0)
}

func TestAStripThatCannotBeReadIsReportedAndThenDecoded(t *testing.T) {
	a := New(t, Options{})
	f := a.Write(1)
	bad := firstStrip(a)
	traffic := a.Traffic(func() {
		a.Disk(bad).SetHook(func(op disktest.Op, offset, _ int64) error {
			Want(t, "a call to the bad disk is harmless", op == disktest.OpRead || op == disktest.OpProbe, true)
			if offset == pool.Offset(bad) {
				return syscall.EIO
			}
			return nil
		})
		WantError(t, a.Read(f, 0, a.Capacity), ErrDamaged)
		a.WantFiles(f)
	})
	Want(t, "stripes with a reported strip", a.Catalog.CountBad(), 1)
	Want(t, "changes to the disks", traffic.Changes, 0)
}

func TestSmallReadsShareAWindowOnlyIfTheyAreInOrder(t *testing.T) {
	a := New(t, Options{FullSize: true})
	f := a.Write(1)
	a.WantFiles(f) // for the headers
	scattered := a.Traffic(func() { Must(t, errors.Join(a.Read(f, 0, small), a.Read(f, 2*stripe.BlockSize, small))) })
	Want(t, "bytes for two scattered reads", scattered.BytesRead, 2*stripe.BlockSize)
	Must(t, readInOrder(a, f, 2, small))
	inOrder := a.Traffic(func() { Must(t, readInOrder(a, f, 100, small)) })
	Want(t, "reads, once the second has fetched a window", inOrder.Reads, 1) // the first lies before it
}

func TestASweepDropsIdleDataAndKeepsHeaders(t *testing.T) {
	a := New(t, Options{FullSize: true})
	f := a.Write(1)
	Must(t, readInOrder(a, f, 3, small))
	again := func() { Must(t, a.Read(f, small, small)) }
	a.Reader.Sweep()
	Want(t, "the traffic while the window is in use", a.Traffic(again), Traffic{})
	for range 6 {
		a.Reader.Sweep()
	}
	Want(t, "the traffic after some idle sweeps", a.Traffic(again), Traffic{Reads: 1, BytesRead: stripe.BlockSize})
}

func TestADegradedStreamDecodesEachStripeOnceAndAheadOfNeed(t *testing.T) {
	a := New(t, Options{FullSize: true})
	f := a.Write(3)
	a.Pool.At(firstStrip(a)).Fail(syscall.EIO)
	all := a.Traffic(func() {
		Must(t, readInOrder(a, f, 4, MiB))
		for len(a.Host.Script.Tasks) > 0 {
			a.Tick(0)
		}
	})
	if most := len(f.Data) * 103 / 100; all.BytesRead > most {
		t.Errorf("%d bytes were read for three stripes, want at most %d", all.BytesRead, most)
	}
	Want(t, "the traffic for the rest", a.Traffic(func() { Must(t, a.Read(f, 4*MiB, len(f.Data)-4*MiB)) }), Traffic{})
}

// This is mostly for the race detector.
func TestReadersSweepsAndAWriterShareADegradedArray(t *testing.T) {
	a := New(t, Options{Goroutines: true})
	f := a.Write(3.5)
	a.Pool.At(firstStrip(a)).Fail(syscall.EIO)
	var all sync.WaitGroup
	defer all.Wait()
	for _, size := range []int{small, small, large, large} {
		all.Go(func() {
			for range 3 {
				if err := readInOrder(a, f, min(300, len(f.Data)/size), size); err != nil {
					t.Error(err)
				}
				for range 6 {
					a.Reader.Sweep()
				}
			}
		})
	}
	a.WantFiles(a.Write(1), f)
}
