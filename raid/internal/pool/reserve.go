package pool

import (
	"math"

	"github.com/bits-and-blooms/bitset"
)

// Reserve sets how many slots of each disk are kept for the journal and
// checkpoints, and tells whether a number of active disks have that many. If
// they do not, the reserve does not grow.
func (p *Pool) Reserve(slots, disks int) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	before := p.reserve
	p.reserve = slots
	for _, m := range p.Select((*Member).Active) {
		if p.ensureBacked(m, p.kept(m, ForData)) {
			disks--
		}
	}
	if disks > 0 {
		p.reserve = min(slots, before)
	}
	return disks <= 0
}

// Regain finds a member's reserve again, which is not recorded: it is the
// lowest free slots that have their room, since it is refilled from below and Tend moves it down.
func (p *Pool) Regain(m *Member, reserve int) {
	const searched = 4096
	p.mu.Lock()
	defer p.mu.Unlock()
	p.reserve = reserve
	next := uint32(0)
	for range searched {
		r := m.slots.sparse.from(next, 1)
		if r.length == 0 || !m.Active() || m.slots.backed.count >= p.kept(m, ForData) {
			break
		}
		m.allocate(r)
		next = r.end()
	}
}

// Sweep gives back the room that a directory's sparse slots may still have, after a
// crash or an outage. The pool is locked for one run of them at a time.
func (p *Pool) Sweep(m *Member) {
	for next := uint32(0); m.Online() && m.Space().Directory; {
		p.mu.Lock()
		r := m.slots.sparse.from(next, math.MaxInt)
		if r.length > 0 {
			m.discard(r)
		}
		p.mu.Unlock()
		if r.length == 0 {
			return
		}
		next = r.end()
	}
}

// Taken returns a set of the slots that are not free.
func (p *Pool) Taken(m *Member) *bitset.BitSet {
	p.mu.Lock()
	defer p.mu.Unlock()
	taken := new(bitset.BitSet).SetRange(0, uint(m.slots.sparse.rest.first))
	taken.InPlaceDifference(m.slots.backed.bits)
	taken.InPlaceDifference(m.slots.sparse.bits)
	taken.InPlaceDifference(m.slots.bad.bits)
	return taken
}

// Tend gives back the room of freed slots. While busy, it keeps some for the
// stripes to come.
func (p *Pool) Tend(busy bool) {
	for _, m := range p.Select((*Member).Active) {
		for p.tend(m, busy) {
		}
	}
}

// tend does a little of Tend's work, and tells whether there may be more.
func (p *Pool) tend(m *Member, busy bool) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	keep := p.kept(m, ForData)
	if busy {
		return m.trim(keep+2*max(firstAhead, m.slots.ahead), run{m.slots.wished, longestRun})
	}
	m.slots.ahead = 0
	if m.trim(keep, run{}) {
		return true
	}
	lowest := m.slots.sparse.from(0, 1)
	return lowest.length > 0 && lowest.first < m.slots.backed.lastBefore(math.MaxUint32, 1).first && m.allocate(lowest)
}
