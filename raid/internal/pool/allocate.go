package pool

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/bits-and-blooms/bitset"

	"sxfs/metadata"
	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/host"
)

// A Purpose decides how deep into the reserve an allocation may go.
type Purpose int

const (
	// ForData leaves the reserve alone.
	ForData Purpose = iota
	// ForMove is for a strip that replaces others, which are freed soon after.
	ForMove
	// ForRewrite is for a stripe that frees at least as many slots as it takes, though
	// maybe on other disks. It may borrow a few from the logs, whose reserve has that
	// much slack: it allows for the largest record, and rounds each checkpoint up.
	ForRewrite
	// ForSwap is for a strip that frees another on the same disk by the next commit,
	// and so may borrow from the logs.
	ForSwap
	// ForLog is for the journal and checkpoints.
	ForLog
)

const (
	moveSlots = 2 // the part of the reserve that is ForMove
	lentSlots = 2 // what ForRewrite may take beyond that
	// While there is plenty of room, slots are allocated ahead of need, more and more at a
	// time: on ext4 each allocation waits for all writes to the file to end.
	firstAhead, mostAhead = 4, 128
)

// Depth is how many slots of a disk's reserve an allocation may take.
func (p Purpose) Depth() int {
	return [...]int{ForData: 0, ForMove: moveSlots, ForRewrite: moveSlots + lentSlots, ForSwap: math.MaxInt, ForLog: math.MaxInt}[p]
}

// kept is how many backed slots an allocation must leave on a member.
func (p *Pool) kept(m *Member, purpose Purpose) int {
	forLogs := max(0, p.reserve-m.slots.logs)
	return max(0, forLogs+moveSlots-purpose.Depth())
}

// lacking is how many more backed slots a member needs, to give one.
func (p *Pool) lacking(m *Member, purpose Purpose) int {
	return p.kept(m, purpose) + 1 - m.slots.backed.count
}

// Take allocates up to n slots, each on a different active disk and none on a
// disk of the places beside. It prefers the disks with the most room, and takes
// those that are sick last.
func (p *Pool) Take(n int, purpose Purpose, beside []metadata.Place) []metadata.Place {
	p.mu.Lock()
	defer p.mu.Unlock()
	candidates, scores := p.Candidates(beside), p.scores()
	slices.SortStableFunc(candidates, func(a, b *Member) int { return cmp.Compare(scores[b], scores[a]) })
	first := slices.Clone(candidates[:min(n, len(candidates))])
	wishes := p.wishes(first, purpose, beside)
	// Disks that sleep wake together, not in turn.
	short := slices.DeleteFunc(first, func(m *Member) bool { return p.lacking(m, purpose) <= 0 && !m.slots.sparse.has(wishes[m]) })
	if len(short) > 1 {
		host.All(p.Host, short, func(m *Member) {
			m.backIfSparse(wishes[m])
			if lacking := p.lacking(m, purpose); lacking > 0 {
				m.backOneRun(0, lacking)
			}
		})
	}
	var places []metadata.Place
	for _, m := range candidates {
		if len(places) == n {
			break
		}
		if place := p.take(m, purpose, wishes[m]); !place.Nowhere() {
			places = append(places, place)
		}
	}
	return places
}

// TakeForRedundancy is Take for one strip that a stripe would otherwise lack. That comes
// before the cleaner's reserve. It returns nowhere if there is no slot.
func (p *Pool) TakeForRedundancy(purpose Purpose, beside []metadata.Place) metadata.Place {
	if places := p.Take(1, purpose, beside); len(places) > 0 {
		return places[0]
	}
	return cmp.Or(p.Take(1, ForMove, beside)...)
}

// Candidates lists the active members that none of some places is on.
func (p *Pool) Candidates(beside []metadata.Place) []*Member {
	return p.Select(func(m *Member) bool {
		return m.Active() && !slices.ContainsFunc(beside, func(place metadata.Place) bool {
			return !place.Nowhere() && place.Disk == m.Number
		})
	})
}

// TakeOn allocates a slot on one member. It returns nowhere if there is none.
func (p *Pool) TakeOn(m *Member, purpose Purpose) metadata.Place {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.take(m, purpose, p.wishes([]*Member{m}, purpose, nil)[m])
}

func (p *Pool) take(m *Member, purpose Purpose, wish uint32) metadata.Place {
	usable := m.Active() || purpose == ForSwap && m.Online()
	if !usable || !p.ensureBacked(m, p.kept(m, purpose)+1) {
		return metadata.Place{}
	}
	slot := m.pick(purpose, wish)
	m.slots.backed.remove(slot)
	m.account(purpose, +1)
	return metadata.Place{Disk: m.Number, Slot: slot.first}
}

func (m *Member) account(purpose Purpose, change int) {
	m.used.Add(int64(change))
	if purpose == ForLog {
		m.slots.logs += change
	}
}

// Claim marks a place that the metadata says is in use.
func (p *Pool) Claim(place metadata.Place, purpose Purpose) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	m := p.At(place)
	if m == nil || !m.slots.sparse.has(place.Slot) {
		return fmt.Errorf("%w: slot %d of disk %d is used twice or does not exist", metadata.ErrInconsistent, place.Slot, place.Disk)
	}
	m.slots.sparse.remove(run{place.Slot, 1})
	m.account(purpose, +1)
	return nil
}

// ClaimAll is Claim for the strips of one member.
func (p *Pool) ClaimAll(number uint8, slots *bitset.BitSet) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	m := p.Numbered(number)
	last, some := slots.PreviousSet(slots.Len() - 1)
	if !some {
		return nil
	}
	if m == nil || last >= uint(m.Slots()) || !m.slots.sparse.removeAll(slots, uint32(last)) {
		return fmt.Errorf("%w: slots of disk %d are used twice or do not exist", metadata.ErrInconsistent, number)
	}
	m.account(ForData, int(slots.Count()))
	return nil
}

// Free releases places that nothing durable names and nobody is reading.
func (p *Pool) Free(purpose Purpose, places ...metadata.Place) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, place := range places {
		m := p.At(place)
		if m == nil {
			continue
		}
		if m.slots.backed.has(place.Slot) || m.slots.sparse.has(place.Slot) || m.slots.bad.has(place.Slot) {
			panic(fmt.Sprintf("pool: slot %d of disk %d is freed twice", place.Slot, place.Disk))
		}
		if m.defects.has(place.Slot) {
			m.slots.bad.add(run{place.Slot, 1})
		} else {
			m.slots.backed.add(run{place.Slot, 1})
		}
		m.account(purpose, -1)
		if purpose != ForLog { // which is on only some disks
			p.lowestShared = min(p.lowestShared, int(place.Slot/wordSize))
		}
	}
}

// Renew gives up the old contents of a slot that is in use but holds nothing yet,
// and all room that is not needed. A store that copies on write may then take a
// write that it had no room for.
func (p *Pool) Renew(place metadata.Place) {
	p.At(place).discard(run{place.Slot, 1})
	p.Tend(false)
}

// ensureBacked tries to give a member a number of backed slots.
func (p *Pool) ensureBacked(m *Member, want int) bool {
	if p.backSparse(m, want) {
		return true
	}
	if m.slots.backed.count+m.slots.bad.count < want {
		return false
	}
	for m.slots.backed.count < want { // a drive replaces a bad sector when it is written to
		slot := m.slots.bad.lastBefore(math.MaxUint32, 1)
		m.slots.bad.remove(slot)
		m.slots.backed.add(slot)
		m.defects.forget(slot.first)
	}
	return true
}

// backSparse is ensureBacked from the sparse slots alone.
func (p *Pool) backSparse(m *Member, want int) bool {
	for shed := false; m.slots.backed.count < want; {
		if m.slots.sparse.count == 0 || !m.Online() {
			return false
		}
		if m.backOneRun(0, want-m.slots.backed.count) {
			continue
		}
		if shed {
			return false
		}
		// Disks that share the backing store may be holding more than they need.
		for _, other := range p.Select((*Member).Online) {
			for other != m && other.trim(p.kept(other, ForData), run{}) {
			}
		}
		shed = true
	}
	return true
}

// backOneRun gets room for the first sparse slots at or after one, towards a number that is needed.
func (m *Member) backOneRun(from uint32, needed int) bool {
	s, length, began := &m.slots, 1, m.pool.Now()
	if m.plenty() && s.backed.count < m.pool.kept(m, ForData)+2*mostAhead {
		s.ahead = min(max(firstAhead, 2*s.ahead), mostAhead)
		length = needed + s.ahead
	}
	r := s.sparse.from(from, length)
	backed := r.length > 0 && (m.allocate(r) || m.allocate(run{r.first, 1}))
	if m.pool.Now().Sub(began) > stallAfter/2 { // where allocating means writing zeros, more could time out
		s.ahead = 0
	}
	return backed
}

// plenty tells whether the backing store is so far from full that slots allocated
// ahead of need cannot keep another disk from getting one.
func (m *Member) plenty() bool {
	space := m.Space()
	if space.Pool == 0 {
		return true
	}
	sharing := m.pool.Select(func(other *Member) bool { return other.Space().Pool == space.Pool })
	return space.Available > int64(len(sharing))*4*mostAhead*disk.SlotSize
}

func (r run) bytes() (offset, length int64) {
	return int64(r.first) * disk.SlotSize, int64(r.length) * disk.SlotSize
}

// allocate tries to get a run of sparse slots their room.
func (m *Member) allocate(r run) bool {
	if err := m.vital(func(d disk.Disk) error { return d.Allocate(r.bytes()) }); err != nil {
		m.discard(r) // whatever part of it was had
		m.measure()
		return false
	}
	m.slots.sparse.remove(r)
	m.slots.backed.add(r)
	return true
}

// trim discards one run of the backed slots beyond keep, the highest that is not spared,
// and tells whether there was one.
func (m *Member) trim(keep int, spared run) bool {
	const longest = 64 // the pool is locked meanwhile
	backed := &m.slots.backed
	most := min(longest, backed.count-keep)
	r := backed.lastBefore(math.MaxUint32, most)
	if r.first < spared.end() && spared.first < r.end() {
		r = backed.lastBefore(spared.first, most)
	}
	if r.length == 0 {
		return false
	}
	backed.remove(r)
	m.discard(r)
	m.slots.sparse.add(r)
	return true
}

// discard is only advice, which many sound disks refuse. So a failure is no I/O error.
func (m *Member) discard(r run) {
	err := m.call(&call{op: func(d disk.Disk) error { return d.Discard(r.bytes()) }})
	if err != nil && m.Online() {
		if !m.refusedDiscard.Swap(true) {
			m.pool.Host.Log.Warn("a disk does not take back free room, which harms no data", "disk", m.Path(), "error", err)
		}
		m.Probe()
	}
}
