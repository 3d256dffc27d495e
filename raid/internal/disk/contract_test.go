package disk_test

import (
	"errors"
	"math"
	"sync"
	"syscall"
	"testing"
	"unsafe"

	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/disk/disktest"
)

// contract runs a test on every implementation of Disk.
func contract(t *testing.T, test func(*testing.T, disk.Disk)) {
	t.Run("memory", func(t *testing.T) { test(t, disktest.NewMemory(imageSize)) })
	eachKind(t, func(t *testing.T, path string) { test(t, open(t, path)) })
}

func TestReadsSeeWrites(t *testing.T) {
	contract(t, func(t *testing.T, d disk.Disk) {
		want, newer := noise(1, 3*slot), noise(2, 2*block)
		must(t, d.Write(want, 0))
		wantBytes(t, d, 0, want)
		must(t, d.Sync())
		must(t, d.Write(newer, slot-block))
		copy(want[slot-block:], newer)
		wantBytes(t, d, 0, want)
		must(t, d.Write(newer, imageSize-2*block))
		must(t, d.Sync())
		wantBytes(t, d, imageSize-2*block, newer)
		must(t, d.Probe())
	})
}

func TestAllocateKeepsContents(t *testing.T) {
	contract(t, func(t *testing.T, d disk.Disk) {
		want := make([]byte, 4*slot)
		for i, offset := range []int64{0, slot - block, 2*slot + block} {
			data := noise(byte(i), 2*block)
			must(t, d.Write(data, offset))
			copy(want[offset:], data)
		}
		must(t, d.Allocate(0, 4*slot))
		must(t, d.Sync())
		wantBytes(t, d, 0, want)
		if space := spaceOf(t, d); space.Pool != 0 && space.Held < 4*slot {
			t.Errorf("the disk holds %d bytes after allocating %d", space.Held, 4*slot)
		}
	})
}

func TestDiscardSparesNeighbours(t *testing.T) {
	contract(t, func(t *testing.T, d disk.Disk) {
		data := noise(1, 3*slot)
		must(t, d.Discard(5*slot, slot))
		must(t, d.Write(data, 0))
		must(t, d.Discard(slot, slot))
		must(t, d.Sync())
		wantBytes(t, d, 0, data[:slot])
		wantBytes(t, d, 2*slot, data[2*slot:])
	})
}

func TestEmptyRangesDoNothing(t *testing.T) {
	contract(t, func(t *testing.T, d disk.Disk) {
		must(t, errors.Join(d.Read(nil, slot), d.Write(nil, slot), d.Allocate(slot, 0), d.Discard(slot, 0), d.Sync()))
	})
}

func TestBadRangesAreRejected(t *testing.T) {
	contract(t, func(t *testing.T, d disk.Disk) {
		p, before := disk.Buffer(2*block), spaceOf(t, d)
		ranges := [][2]int64{{512, block}, {0, 512}, {-block, block}, {math.MaxInt64 - block + 1, 2 * block}}
		if !before.Directory {
			ranges = append(ranges, [2]int64{imageSize, block}, [2]int64{imageSize - block, 2 * block})
		}
		for _, r := range ranges {
			wantError(t, d.Read(p[:r[1]], r[0]), syscall.EINVAL)
			wantError(t, d.Write(p[:r[1]], r[0]), syscall.EINVAL)
			wantError(t, d.Allocate(r[0], r[1]), syscall.EINVAL)
			wantError(t, d.Discard(r[0], r[1]), syscall.EINVAL)
		}
		wantError(t, d.Read(p[1:][:block], 0), syscall.EINVAL)
		wantError(t, d.Write(p[1:][:block], 0), syscall.EINVAL)
		wantError(t, d.Discard(block, -block), syscall.EINVAL)
		if after := spaceOf(t, d); after.Held != before.Held {
			t.Errorf("the disk went from %+v to %+v", before, after)
		}
	})
}

func TestConcurrentUse(t *testing.T) {
	contract(t, func(t *testing.T, d disk.Disk) {
		const writers, rounds = 8, 8
		want := noise(1, writers*rounds*block)
		var group sync.WaitGroup
		for writer := range int64(writers) {
			group.Go(func() {
				for round := range int64(rounds) {
					at := (round*writers + writer) * block
					err := errors.Join(d.Write(want[at:][:block], slot+at), d.Allocate(slot+at, 4*block), d.Sync())
					if err != nil {
						t.Error(err)
					}
				}
			})
		}
		group.Wait()
		wantBytes(t, d, slot, want)
	})
}

func TestBuffer(t *testing.T) {
	for _, size := range []int{1, 512, block, block + 1, 3 * block, 5 * block, slot} {
		for range 20 {
			p := disk.Buffer(size)
			if len(p) != size || cap(p) != size || uintptr(unsafe.Pointer(&p[0]))%block != 0 {
				t.Fatalf("Buffer(%d) has length %d and capacity %d at %p", size, len(p), cap(p), p)
			}
		}
	}
}
