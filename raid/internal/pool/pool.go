// Package pool keeps the members of an array: which of them work, what errors
// they gave, and which of their slots are free.
package pool

import (
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/google/uuid"

	"sxfs/metadata"
	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/host"
)

// A Pool is safe for concurrent use.
type Pool struct {
	Host    *host.Host
	members atomic.Pointer[[]*Member] // replaced, never changed

	detaching sync.Mutex // orders additions to closing before the wait for it
	closing   sync.WaitGroup

	historyMu sync.Mutex
	watched   atomic.Pointer[watch]

	mu      sync.Mutex
	reserve int // slots on each disk for the journal and checkpoints
	// These are for stripes that are on all disks.
	runs         cursor
	lowestShared int // the word of the maps where the cleaner begins to look
}

// New returns a pool with no members.
func New(h *host.Host) *Pool {
	p := &Pool{Host: h}
	p.members.Store(new([]*Member))
	p.watched.Store(&watch{h.Now(), h.Now()})
	return p
}

// Add adds a member with all slots free but those of its labels. It is an offline
// spare at first, so that it neither is used nor counts as missing.
func (p *Pool) Add(number uint8, id uuid.UUID, path string, size uint32, labels []uint32) *Member {
	m := &Member{Number: number, ID: id, pool: p, labels: labels}
	m.path.Store(&path)
	m.space.Store(new(disk.Space))
	m.history.offlineSince = p.Now()
	m.size.Store(size)
	m.Spare.Store(true)
	m.slots.init(size, labels)
	p.mu.Lock()
	defer p.mu.Unlock()
	members := append(slices.Clone(p.Members()), m)
	p.members.Store(&members)
	return m
}

// Grow gives a member more slots, some of which may be for labels.
func (p *Pool) Grow(m *Member, size uint32, labels []uint32) error {
	labels = slices.DeleteFunc(labels, func(slot uint32) bool { return slot < m.Slots() })
	for _, slot := range labels {
		if err := m.vital(func(d disk.Disk) error { return d.Allocate(run{slot, 1}.bytes()) }); err != nil {
			return err
		}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	more := int(size - m.size.Swap(size))
	m.slots.sparse.rest.length += more
	m.slots.sparse.count += more
	for _, slot := range labels {
		m.slots.sparse.remove(run{slot, 1})
	}
	return nil
}

// Remove forgets a member.
func (p *Pool) Remove(m *Member) {
	p.mu.Lock()
	defer p.mu.Unlock()
	members := p.Select(func(other *Member) bool { return other != m })
	p.lowestShared = 0
	p.members.Store(&members)
}

// Members lists all members, in the order in which they joined.
func (p *Pool) Members() []*Member { return *p.members.Load() }

// Select lists the members that pass a test.
func (p *Pool) Select(test func(*Member) bool) []*Member {
	return slices.DeleteFunc(slices.Clone(p.Members()), func(m *Member) bool { return !test(m) })
}

// Active tells whether new strips and mirrors may be put on the member.
func (m *Member) Active() bool { return m.Online() && !m.Spare.Load() && !m.Leaving.Load() }

// At returns the member that a place is on, or nil if it is nowhere.
func (p *Pool) At(place metadata.Place) *Member {
	if place.Nowhere() {
		return nil
	}
	return p.Numbered(place.Disk)
}

// Numbered returns the member with a number, or nil.
func (p *Pool) Numbered(number uint8) *Member {
	for _, m := range p.Members() {
		if m.Number == number {
			return m
		}
	}
	return nil
}

// Offset is where a place begins on its disk.
func Offset(place metadata.Place) int64 { return int64(place.Slot) * disk.SlotSize }

// OnlyFull passes on an error that says that a disk is full. Any other error of
// a write has taken its member offline, which is how callers learn of it.
func OnlyFull(err error) error {
	if Full(err) {
		return err
	}
	return nil
}

// Sync syncs every member that was written to.
func (p *Pool) Sync() {
	host.All(p.Host, p.Select((*Member).Online), func(m *Member) { m.Sync() })
}

// Probe probes every member.
func (p *Pool) Probe() {
	host.All(p.Host, p.Select((*Member).Online), func(m *Member) { m.Probe() })
}

// Close closes all disks. It does not wait long for one that hangs.
func (p *Pool) Close() error {
	errs := make(chan error, len(p.Members()))
	p.detaching.Lock()
	for _, m := range p.Members() {
		m.detach(func(l *link) { errs <- l.close() })
	}
	p.detaching.Unlock()
	if !p.Host.Within(3*stallAfter, p.closing.Wait) {
		p.Host.Log.Warn("a disk that hangs is left open")
	}
	var err error
	for len(errs) > 0 {
		err = errors.Join(err, <-errs)
	}
	return err
}
