package pool

import (
	"cmp"
	"slices"
	"sync"
)

// An elevator gives a disk its bulk transfers in sweeps, each in rising order. A transfer
// that arrives during a sweep waits for the next, so none waits for more than two.
//
// It runs one at a time. A drive reads ahead and caches writes, so that keeps it busy; two
// could reach it in either order, and would keep users' small reads waiting for longer.
type elevator struct {
	mu          sync.Mutex
	running     bool
	sweep, next []*Turn
}

// A Turn is a place in a disk's sweep. It may be nil, and is then no wait.
type Turn struct {
	link  *link
	slot  uint32
	begin chan struct{}
	ended bool
}

// Queue takes a turn for a transfer of much of a slot. Until that ends, its holder must
// wait for nothing but this disk.
func (m *Member) Queue(slot uint32) *Turn {
	if m == nil {
		return nil
	}
	l := m.link.Load()
	if l == nil || l.inline {
		return nil
	}
	t, e := &Turn{link: l, slot: slot, begin: make(chan struct{})}, &l.elevator
	e.mu.Lock()
	defer e.mu.Unlock()
	e.next = append(e.next, t)
	e.dispatch()
	return t
}

// Run runs a transfer when the sweep gets there, or at once if the disk is stalled or
// offline, and ends the turn.
func (t *Turn) Run(transfer func() error) error {
	if t != nil {
		defer t.End()
		select {
		case <-t.begin:
		case <-t.link.whenStalled():
		case <-t.link.cut:
		}
	}
	return transfer()
}

// End gives the turn up, unless it has ended already.
func (t *Turn) End() {
	if t == nil {
		return
	}
	e := &t.link.elevator
	e.mu.Lock()
	defer e.mu.Unlock()
	if closed(t.begin) && !t.ended {
		e.running = false
	}
	t.ended = true
	e.dispatch()
}

func (e *elevator) dispatch() {
	for !e.running && len(e.sweep)+len(e.next) > 0 {
		if len(e.sweep) == 0 {
			e.sweep, e.next = e.next, nil
			slices.SortFunc(e.sweep, func(a, b *Turn) int { return cmp.Compare(a.slot, b.slot) })
		}
		t := e.sweep[0]
		e.running, e.sweep = !t.ended, e.sweep[1:]
		close(t.begin)
	}
}
