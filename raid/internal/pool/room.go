package pool

import (
	"sort"

	"sxfs/raid/internal/disk"
)

// room is the slots that data could still take on a member.
type room struct {
	sure   int    // have their room already; negative while the reserve is short
	wanted int    // would have to get it from the backing store
	store  uint64 // names the backing store
	spare  int    // the slots that the backing store can still give to all its disks
}

func (r room) free() int { return min(r.sure+r.wanted, max(r.sure, r.spare)) }

func (p *Pool) rooms() map[*Member]room {
	rooms := make(map[*Member]room)
	spare := make(map[uint64]int) // one figure for all disks of a store
	for _, m := range p.Select((*Member).Active) {
		space, s := m.space.Load(), &m.slots
		backed := s.cold.count
		if space.Pool != 0 {
			notCold := int(m.Slots) - s.cold.count
			backed = min(backed, max(0, int(space.Held/disk.SlotSize)-notCold))
		}
		if _, ok := spare[space.Pool]; !ok {
			spare[space.Pool] = int(space.Available / disk.SlotSize)
		}
		rooms[m] = room{s.warm.count + backed - p.kept(m, ForData), s.cold.count - backed, space.Pool, spare[space.Pool]}
	}
	return rooms
}

// FreeStripes is how many more stripes of a width fit on the active disks.
func (p *Pool) FreeStripes(width int) int64 {
	for _, m := range p.Select((*Member).Active) {
		m.measure()
	}
	p.mu.Lock()
	rooms := p.rooms()
	p.mu.Unlock()
	most := 0
	for _, r := range rooms {
		most += max(0, r.sure+r.wanted)
	}
	width = max(1, min(width, len(rooms)))
	// So many stripes fit if the disks have enough slots between them, when no
	// disk may give more than one to each.
	fits := func(stripes int) bool {
		slots, drawn := 0, make(map[uint64]int)
		for _, r := range rooms {
			draw := max(0, min(r.wanted, stripes-r.sure, r.spare-drawn[r.store]))
			drawn[r.store] += draw
			slots += min(stripes, r.sure+draw)
		}
		return slots >= stripes*width
	}
	return int64(sort.Search(most/width, func(i int) bool { return !fits(i + 1) }))
}
