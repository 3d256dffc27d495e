package pool

import (
	"math"
	"slices"

	"sxfs/metadata"
)

// A seek takes a rotating disk longer than a slot does, so it matters which free slot a
// strip gets. Data gets runs of slots. The cleaner and the logs get the lowest, and so fill
// the short holes. A stripe that is on all disks gets the same slot on each: then a job can
// sweep all of them in one order, however old the array is.
//
// These are only wishes. Whether there is a slot at all never depends on them.

// noWish is a slot that is never free, since it has a label.
const noWish = 0

// wishes says which slots some members should give to one stripe, which has others beside.
func (p *Pool) wishes(members []*Member, purpose Purpose, beside []metadata.Place) map[*Member]uint32 {
	if purpose > ForMove {
		return nil
	}
	var disks freeSlots
	wishes := make(map[*Member]uint32)
	for _, m := range members {
		if m.plenty() { // or it had better give one that has its room already
			disks, wishes[m] = append(disks, &m.slots), noWish
		}
	}
	shared, active := uint32(noWish), len(p.Candidates(nil))
	switch {
	case len(beside) >= active: // a strip that such a stripe lacks
		shared = Position(beside)
	case len(disks) < max(1, active): // it is on only some disks
	case purpose == ForData:
		shared = p.runs.next(disks)
	default:
		shared = disks.lowest(&p.lowestShared)
	}
	for m := range wishes {
		own := freeSlots{&m.slots}
		if shared != noWish {
			wishes[m] = own.near(shared)
		}
		if wishes[m] == noWish && purpose == ForData {
			wishes[m] = m.slots.runs.next(own)
		}
	}
	return wishes
}

// Position is the slot at which, or near which, most of some places lie. It is 0 if there is none.
func Position(places []metadata.Place) uint32 {
	const near = 32
	var slots []uint32
	for _, place := range places {
		if !place.Nowhere() {
			slots = append(slots, place.Slot)
		}
	}
	slices.Sort(slots)
	half := len(slots) / 2
	for i := 0; i+half < len(slots); i++ {
		if slots[i+half]-slots[i] <= near {
			return slots[half]
		}
	}
	return noWish
}

// pick chooses one of the backed slots, of which there must be some.
func (m *Member) pick(purpose Purpose, wish uint32) run {
	s := &m.slots
	m.backIfSparse(wish)
	if purpose == ForData {
		s.wished = wish
	}
	switch {
	case s.backed.has(wish):
		return run{wish, 1}
	case purpose == ForData: // the reserve stays low, where Regain looks for it
		return s.backed.lastBefore(math.MaxUint32, 1)
	}
	return s.backed.from(0, 1)
}

func (m *Member) backIfSparse(slot uint32) {
	if m.slots.sparse.has(slot) {
		m.backOneRun(slot, 1)
	}
}
