package pool

import (
	"fmt"
	"testing"

	"github.com/google/uuid"

	"sxfs/metadata"
	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/disk/disktest"
	"sxfs/raid/internal/host"
)

// withHoles returns a disk on which only some runs are free, and the two slots of the reserve.
func withHoles(size uint32, holes ...run) (*Pool, *Member) {
	p := New(host.Real())
	m := p.Add(0, uuid.New(), "/d", size, nil)
	m.Attach("/d", disktest.NewMemory(int64(size)*disk.SlotSize))
	m.Spare.Store(false)
	m.slots.sparse.remove(run{0, int(size)})
	for _, hole := range append(holes, run{size - moveSlots, moveSlots}) {
		m.slots.sparse.add(hole)
	}
	return p, m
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
	p, m := withHoles(100, run{1, 1}, run{3, 1}, run{10, 3}, run{20, longRun})
	wantSlots(t, p, m, ForData, 20, 21, 22)
	wantSlots(t, p, m, ForMove, 1)
	p.Free(ForData, metadata.Place{Slot: 5})
	wantSlots(t, p, m, ForData, 23, 24, 25, 26, 27, 10, 11, 12)
}

func TestALongHoleIsFoundBehindManyShortOnes(t *testing.T) {
	holes := []run{{1000, 20}}
	for i := range uint32(mostHoles + 50) {
		holes = append(holes, run{1 + 2*i, 1})
	}
	p, m := withHoles(1100, holes...)
	wantSlots(t, p, m, ForData, 1, 1000, 1001)
	taken := 3
	for !p.TakeOn(m, ForData).Nowhere() {
		taken++
	}
	if want := 20 + mostHoles + 50; taken != want {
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
