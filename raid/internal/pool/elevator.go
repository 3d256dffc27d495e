package pool

import (
	"cmp"
	"slices"
	"sync"
)

// inFlight is how many bulk transfers a disk is given at once: one to work on, and the
// next. More would only keep users' reads waiting behind them.
const inFlight = 2

// An elevator gives a disk its bulk transfers in sweeps, each in rising order. A transfer
// that arrives during a sweep waits for the next, so none waits for more than two.
type elevator struct {
	mu          sync.Mutex
	running     int
	sweep, next []*turn
}

type turn struct {
	slot  uint32
	begin chan struct{}
}

// InTurn runs a transfer of much of a slot when the disk's sweep gets there, or at once
// if the disk is stalled or offline. The transfer must wait for nothing but that disk.
func (m *Member) InTurn(slot uint32, transfer func() error) error {
	if m == nil {
		return transfer()
	}
	if l := m.link.Load(); l != nil && !l.inline {
		t := l.elevator.enter(slot)
		defer l.elevator.leave(t)
		select {
		case <-t.begin:
		case <-l.whenStalled():
		case <-l.cut:
		}
	}
	return transfer()
}

func (e *elevator) enter(slot uint32) *turn {
	t := &turn{slot, make(chan struct{})}
	e.mu.Lock()
	defer e.mu.Unlock()
	e.next = append(e.next, t)
	e.dispatch()
	return t
}

func (e *elevator) leave(t *turn) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if closed(t.begin) {
		e.running--
	} else {
		same := func(other *turn) bool { return other == t }
		e.sweep, e.next = slices.DeleteFunc(e.sweep, same), slices.DeleteFunc(e.next, same)
	}
	e.dispatch()
}

func (e *elevator) dispatch() {
	for e.running < inFlight && len(e.sweep)+len(e.next) > 0 {
		if len(e.sweep) == 0 {
			e.sweep, e.next = e.next, nil
			slices.SortFunc(e.sweep, func(a, b *turn) int { return cmp.Compare(a.slot, b.slot) })
		}
		close(e.sweep[0].begin)
		e.running, e.sweep = e.running+1, e.sweep[1:]
	}
}
