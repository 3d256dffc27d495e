package pool

import (
	"fmt"
	"time"
)

// A watch is when the watchdog last ran, by the host's clock and by the pool's.
type watch struct{ host, pool time.Time }

// Now is a clock that stands still while the server is stopped, since that time is not
// the disks' fault. It needs Watch to keep it going.
func (p *Pool) Now() time.Time { return p.watch().pool }

func (p *Pool) watch() watch {
	last := p.watched.Load()
	now := p.Host.Now()
	return watch{now, last.pool.Add(p.Host.Ran(now.Sub(last.host)))}
}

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
	w := p.watch()
	now, ran := w.host, w.pool.Sub(p.watched.Swap(&w).pool)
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
