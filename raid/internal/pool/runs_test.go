package pool

import (
	"fmt"
	"syscall"
	"testing"

	"github.com/google/uuid"

	"sxfs/metadata"
	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/disk/disktest"
	"sxfs/raid/internal/host"
)

func attach(p *Pool, size uint32, d disk.Disk) *Member {
	m := p.Add(uint8(len(p.Members())), uuid.New(), "/d", size, []uint32{0})
	m.Attach("/d", d)
	m.Spare.Store(false)
	return m
}

// addWithHoles adds a disk on which only some runs are free, and the two slots of the reserve.
func addWithHoles(p *Pool, size uint32, holes ...run) *Member {
	m := attach(p, size, disktest.NewMemory(int64(size)*disk.SlotSize))
	m.slots.sparse.remove(run{1, int(size) - 1})
	for _, hole := range append(holes, run{size - moveSlots, moveSlots}) {
		m.slots.sparse.add(hole)
	}
	return m
}

func withHoles(size uint32, holes ...run) (*Pool, *Member) {
	p := New(host.Real())
	return p, addWithHoles(p, size, holes...)
}

func wantSlots(t *testing.T, p *Pool, m *Member, purpose Purpose, want ...uint32) {
	t.Helper()
	var got []uint32
	for range want {
		got = append(got, p.TakeOn(m, purpose).Slot)
	}
	if fmt.Sprint(got) != fmt.Sprint(want) {
		t.Errorf("got the slots %v, want %v", got, want)
	}
}

func TestDataTakesLongHolesFirstAndTheCleanerTheLowest(t *testing.T) {
	p, m := withHoles(100, run{1, 1}, run{3, 1}, run{10, 4}, run{20, longRun})
	wantSlots(t, p, m, ForData, 20, 21, 22)
	wantSlots(t, p, m, ForMove, 1)
	p.Free(ForData, metadata.Place{Slot: 5})
	wantSlots(t, p, m, ForData, 23, 24, 25, 26, 27, 10, 11, 12)
}

func TestALongHoleIsFoundBehindManyShortOnes(t *testing.T) {
	holes := []run{{1000, 20}}
	for i := range uint32(300) {
		holes = append(holes, run{1 + 2*i, 1})
	}
	p, m := withHoles(1100, holes...)
	wantSlots(t, p, m, ForData, 1000, 1001, 1002)
	taken := 3
	for !p.TakeOn(m, ForData).Nowhere() {
		taken++
	}
	if want := 320; taken != want {
		t.Errorf("took %d slots of %d", taken, want)
	}
}

func TestTheRunBeingFilledKeepsItsRoomWhileOtherSlotsAreFreed(t *testing.T) {
	p, m := withHoles(1000, run{500, 100})
	wantSlots(t, p, m, ForData, 500)
	for slot := range uint32(100) {
		p.Free(ForData, metadata.Place{Slot: 1 + slot})
	}
	p.Tend(true)
	if !m.slots.backed.has(501) || m.slots.backed.has(100) {
		t.Errorf("these slots have their room: %v", m.slots.backed.bits)
	}
}

func TestAStripeOnAllDisksGetsTheSameSlotOnEach(t *testing.T) {
	p := New(host.Real())
	addWithHoles(p, 100, run{1, 30})
	addWithHoles(p, 100, run{5, 1}, run{20, 30})
	for _, c := range []struct {
		purpose Purpose
		want    uint32
	}{{ForData, 20}, {ForMove, 5}, {ForData, 21}} {
		if got := p.Take(2, c.purpose, nil); got[0].Slot != c.want || got[1].Slot != c.want {
			t.Errorf("got %v, want slot %d", got, c.want)
		}
	}
	if got := p.TakeForRedundancy(ForData, []metadata.Place{{Disk: 0, Slot: 40}, {}}); got != (metadata.Place{Disk: 1, Slot: 40}) {
		t.Errorf("a rebuilt strip got %v", got)
	}
}

// A store is a filesystem with room for some slots.
type store struct {
	*disktest.Memory
	held map[int64]bool
	size int
}

func (s *store) Allocate(offset, length int64) error {
	for at := offset; at < offset+length; at += disk.SlotSize {
		if !s.held[at] && len(s.held) == s.size {
			return syscall.ENOSPC
		}
		s.held[at] = true
	}
	return nil
}

func (s *store) Discard(offset, length int64) error {
	for at := offset; at < offset+length; at += disk.SlotSize {
		delete(s.held, at)
	}
	return nil
}

func (s *store) Space() (disk.Space, error) {
	return disk.Space{Pool: 1, Directory: true, Available: int64(s.size-len(s.held)) * disk.SlotSize}, nil
}

func TestTheReserveIsFoundAgainAfterAStreamHasFilledTheBackingStore(t *testing.T) {
	const slots, reserve = 50_000, 32
	for room := 800; room < 1200; room += 50 {
		s := &store{disktest.NewMemory(slots * disk.SlotSize), map[int64]bool{}, room}
		p := New(host.Real())
		m := attach(p, slots, s)
		for slot := uint32(1); slot < 20_000; slot += 2 { // more short holes than Regain looks at
			m.slots.sparse.remove(run{slot, 1})
		}
		p.Regain(m, reserve)
		for n := 0; !p.TakeOn(m, ForData).Nowhere(); n++ {
			if n%20 == 0 {
				p.Probe()
				p.Tend(true)
			}
		}
		p.Tend(false)
		taken := p.Taken(m).Clear(0)

		p = New(host.Real())
		m = attach(p, slots, s)
		if err := p.ClaimAll(0, taken); err != nil {
			t.Fatal(err)
		}
		if p.Regain(m, reserve); m.slots.backed.count < reserve {
			t.Errorf("with room for %d slots, %d of the reserve were found", room, m.slots.backed.count)
		}
	}
}

func TestAPositionIsWhereMostStripsLie(t *testing.T) {
	for want, slots := range map[uint32][]uint32{100: {100, 100, 900, 0}, 12: {10, 12}, 0: {10, 10, 500, 500}} {
		var places []metadata.Place
		for _, slot := range slots {
			places = append(places, metadata.Place{Slot: slot})
		}
		if got := Position(places); got != want {
			t.Errorf("%v lie at %d, want %d", slots, got, want)
		}
	}
}

func TestARebuildOfScatteredStripesAllocatesLittleAhead(t *testing.T) {
	s := &store{disktest.NewMemory(1 << 40), map[int64]bool{}, 1 << 20}
	p := New(host.Real())
	addWithHoles(p, 100)
	attach(p, 100_000, s)
	for i := range uint32(100) {
		p.TakeForRedundancy(ForData, []metadata.Place{{Slot: 200 + 200*i}, {}})
	}
	if len(s.held) > 100+4*mostAhead {
		t.Errorf("100 strips hold %d slots", len(s.held))
	}
}
