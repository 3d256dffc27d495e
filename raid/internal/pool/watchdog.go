package pool

import (
	"fmt"
	"time"
)

// longestStep is the most time that counts between two calls of Watch. If more has
// passed, the server was not running, and that is not the disks' fault.
const longestStep = 500 * time.Millisecond

// Stalled tells whether a call to the member is overdue.
func (m *Member) Stalled() bool {
	if m == nil {
		return false
	}
	l := m.link.Load()
	return l != nil && closed(l.whenStalled())
}

// Watch ends the calls that have waited past a deadline. A read is then charged to
// its slot, and any other call fails its disk. Watch must be called a few times a
// second, by one goroutine.
func (p *Pool) Watch(deadline time.Duration) {
	now := p.Host.Now()
	ran := min(now.Sub(p.watchedAt), longestStep)
	p.watchedAt = now
	for _, m := range p.Members() {
		l := m.link.Load()
		if l == nil {
			continue
		}
		m.forgive()
		r := l.review(now, ran, deadline)
		for _, c := range r.timedOut {
			c.failed(ErrTimedOut, true)
			c.done <- ErrTimedOut
		}
		switch {
		case r.hung:
			m.IOErrors.Add(1)
			m.Fail(fmt.Errorf("it has not answered for %v", deadline))
		case r.slowRead && now.Sub(l.checkedAt) >= stallAfter && !l.checking.Swap(true):
			// The label tells a bad sector from a disk that hangs.
			l.checkedAt = now
			p.Host.Go(func() {
				defer l.checking.Store(false)
				m.checkLabel()
			})
		}
	}
}
