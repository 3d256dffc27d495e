package pool

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"sxfs/raid/internal/disk"
)

// stallAfter is how long a call may take before reads go around its disk.
const stallAfter = time.Second

// ErrStalled is returned by a read that would not wait for a slow disk.
var ErrStalled = errors.New("the disk is slow to answer")

// A link is an open disk. Calls to it run on goroutines of their own, so that
// their callers can give up on one that hangs.
type link struct {
	disk disk.Disk
	cut  chan struct{} // closed when the member goes offline

	mu      sync.Mutex
	calls   map[*call]bool
	stalled chan struct{} // closed while a call is overdue
	idle    sync.WaitGroup
}

type call struct {
	began time.Time
	done  chan error
}

func newLink(d disk.Disk) *link {
	return &link{disk: d, cut: make(chan struct{}), calls: make(map[*call]bool), stalled: make(chan struct{})}
}

func closed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// run runs an operation. After ErrOffline or ErrStalled it may still be running.
func (l *link) run(op func(disk.Disk) error, patient bool) error {
	c := &call{time.Now(), make(chan error, 1)}
	l.mu.Lock()
	stalled := l.stalled
	if patient {
		stalled = nil
	}
	refused := closed(l.cut) || closed(stalled)
	if !refused {
		l.calls[c] = true
		l.idle.Add(1)
	}
	l.mu.Unlock()
	if !refused {
		go func() {
			defer l.idle.Done()
			err := op(l.disk)
			l.mu.Lock()
			delete(l.calls, c)
			l.mu.Unlock()
			c.done <- err
		}()
	}
	select {
	case err := <-c.done:
		return err
	case <-l.cut:
		return ErrOffline
	case <-stalled:
		return ErrStalled
	}
}

// review notes whether the disk is stalled, and returns how long its oldest call has taken.
func (l *link) review() (oldest time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for c := range l.calls {
		oldest = max(oldest, time.Since(c.began))
	}
	if overdue, was := oldest >= stallAfter, closed(l.stalled); overdue && !was {
		close(l.stalled)
	} else if was && !overdue {
		l.stalled = make(chan struct{})
	}
	return oldest
}

func (l *link) isStalled() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return closed(l.stalled)
}

// sever ends all waiting for the disk, and lets no new call start.
func (l *link) sever() {
	l.mu.Lock()
	defer l.mu.Unlock()
	close(l.cut)
}

// close closes a severed link once its calls have returned. Until then the disk
// stays locked, so it cannot be taken back while a late write could still land.
func (l *link) close() error {
	l.idle.Wait()
	return l.disk.Close()
}

// Stalled tells whether a call to the member is overdue.
func (m *Member) Stalled() bool {
	if !m.Online() {
		return false
	}
	l := m.link.Load()
	return l != nil && l.isStalled()
}

// Watch fails the members that have kept a call waiting past a deadline. It must
// be called a few times a second.
func (p *Pool) Watch(deadline time.Duration) {
	for _, m := range p.Members() {
		if l := m.link.Load(); l != nil && l.review() >= deadline {
			m.IOErrors.Add(1)
			m.Fail(fmt.Errorf("it has not answered for %v", deadline))
		}
	}
}

// A read lands in a buffer of the pool's own, which is dropped if the caller gives up.
type landing struct {
	size int
	sync.Pool
}

var landings = [...]landing{{size: 4 * disk.BlockSize}, {size: 64 * disk.BlockSize}, {size: disk.SlotSize}}

func landingFor(size int) (*landing, *[]byte) {
	l := &landings[0]
	for i := 1; l.size < size; i++ {
		l = &landings[i]
	}
	if buffer, ok := l.Get().(*[]byte); ok {
		return l, buffer
	}
	return l, new(disk.HugeBuffer(l.size))
}
