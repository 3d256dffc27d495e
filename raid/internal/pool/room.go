package pool

import (
	"maps"
	"math"
	"slices"
	"sort"

	"sxfs/raid/internal/disk"
)

// A Room is the slots that stripes could take on one disk.
type Room struct {
	sure   int    // have their room already; negative while the reserve is short
	wanted int    // would have to get it from the backing store
	store  uint64 // names the backing store
	spare  int    // the slots that the backing store can still give to all its disks
}

// Free is how many of them there are, if no other disk draws on the backing store.
func (r Room) Free() int { return max(0, r.Balance()) }

// Balance is Free, but negative by as many slots as the reserve lacks.
func (r Room) Balance() int { return min(r.sure+r.wanted, max(r.sure, r.spare)) }

// Less returns the room that is left if some slots are set aside.
func (r Room) Less(slots int) Room {
	r.sure -= slots
	return r
}

// NewRoom is the room of a disk that has not joined yet, and has some slots beside
// those of its labels.
func (p *Pool) NewRoom(space disk.Space, slots int) Room {
	p.mu.Lock()
	defer p.mu.Unlock()
	return BlankRoom(space, slots, p.reserve)
}

// CanTakeOver tells whether a room could take all the strips of a member.
func (p *Pool) CanTakeOver(r Room, m *Member) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return r.Balance()+moveSlots >= int(m.Used())-m.slots.logs
}

// BlankRoom is the room of a blank disk that must keep a reserve.
func BlankRoom(space disk.Space, slots, reserve int) Room {
	return roomOf(space, slots, 0, -reserve-moveSlots)
}

func roomOf(space disk.Space, sparse, notSparse, sure int) Room {
	backed := sparse
	if space.Pool != 0 {
		backed = min(backed, max(0, int(space.Held/disk.SlotSize)-notSparse))
	}
	return Room{sure + backed, sparse - backed, space.Pool, int(space.Available / disk.SlotSize)}
}

func (p *Pool) rooms() map[*Member]Room {
	rooms := make(map[*Member]Room)
	spare := make(map[uint64]int) // one figure for all disks of a store
	for _, m := range p.Select((*Member).Active) {
		s := &m.slots
		r := roomOf(m.Space(), s.sparse.count, int(m.Slots())-s.sparse.count, s.backed.count+s.bad.count-p.kept(m, ForData))
		if _, ok := spare[r.store]; !ok {
			spare[r.store] = r.spare
		}
		r.spare = spare[r.store]
		rooms[m] = r
	}
	return rooms
}

// scores rank the disks for a new slot. Filling the one with the most room first
// fits the most stripes on disks of mixed sizes. A little chance keeps disks from
// always being chosen together, so that a rebuild has them all to read from.
func (p *Pool) scores() map[*Member]float64 {
	rooms, scores := p.rooms(), make(map[*Member]float64)
	for _, m := range p.Select((*Member).Active) {
		r := rooms[m]
		score := float64(r.Free())
		if r.wanted > r.spare { // its backing store will run out first: keep its disks level
			for other, o := range rooms {
				if o.store == r.store {
					score = min(score, float64(int64(r.Free())+other.Used()-m.Used()))
				}
			}
		}
		if m.Sick() {
			score -= 1 << 32
		}
		scores[m] = score + min(8, float64(r.Free())/8)*float64(p.Host.Random()%1024)/1024
	}
	return scores
}

// Rooms measures the active members. If emptied, it counts the slots of their
// stripes as free.
func (p *Pool) Rooms(emptied bool) map[*Member]Room {
	for _, m := range p.Select((*Member).Active) {
		m.measure()
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	rooms := p.rooms()
	for m, r := range rooms {
		if strips := int(m.Used()) - m.slots.logs; emptied && r.store == 0 {
			r.sure += strips
		} else if emptied {
			r.wanted += strips
			for _, other := range p.Select((*Member).Online) {
				if other.Space().Pool == r.store {
					r.spare += int(other.Used()) - other.slots.logs
				}
			}
		}
		rooms[m] = r
	}
	return rooms
}

// RoomList is Rooms as a list, in any order.
func (p *Pool) RoomList(emptied bool) []Room { return slices.Collect(maps.Values(p.Rooms(emptied))) }

// FreeStripes is how many more stripes of a width fit on the active disks.
func (p *Pool) FreeStripes(width int) int64 { return FitDegraded(p.RoomList(false), width) }

// MostStripes is FreeStripes if the disks held none yet.
func (p *Pool) MostStripes(width int) int64 { return FitDegraded(p.RoomList(true), width) }

// FitDegraded is Fit for stripes that lack strips if the disks are too few.
func FitDegraded(rooms []Room, width int) int64 { return Fit(rooms, max(1, min(width, len(rooms)))) }

// Fit is the most stripes of a width that some disks have room for. That many fit
// if the disks have enough slots between them when none gives more than one to each.
func Fit(rooms []Room, width int) int64 {
	most := Usable(rooms, math.MaxInt32) / width
	return int64(sort.Search(most, func(i int) bool { return Usable(rooms, i+1) < (i+1)*width }))
}

// Usable is how many slots some disks have, if none gives more than a number.
func Usable(rooms []Room, each int) (slots int) {
	drawn := make(map[uint64]int)
	for _, r := range rooms {
		draw := max(0, min(r.wanted, each-r.sure, r.spare-drawn[r.store]))
		drawn[r.store] += draw
		slots += max(0, min(each, r.sure+draw))
	}
	return slots
}
