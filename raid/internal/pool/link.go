package pool

import (
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"sxfs/raid/internal/disk"
)

// stallAfter is how long a call may take before reads go around its disk.
const stallAfter = time.Second

var (
	// ErrStalled is returned by a read that would not wait for a slow disk.
	ErrStalled = errors.New("the disk is slow to answer")
	// ErrTimedOut is returned by a read that took too long, on a disk that may be sound otherwise.
	ErrTimedOut = errors.New("the read timed out")
)

// A link is an open disk. Calls to it run on goroutines of their own, so that
// their callers can give up on one that hangs.
type link struct {
	disk   disk.Disk
	inline bool          // calls run on their callers' goroutines, as a script needs
	cut    chan struct{} // closed when the member goes offline

	elevator elevator

	checking  atomic.Bool // the watchdog is reading the label
	checkedAt time.Time   // when it last began to

	mu      sync.Mutex
	calls   []*call
	stalled chan struct{} // closed while a call is overdue
	idle    sync.WaitGroup
}

// A call is one operation on a disk.
type call struct {
	op func(disk.Disk) error
	// impatient has the caller give up as soon as the disk is stalled.
	impatient bool
	// failed is set for a read that may fail or time out without failing the disk. It is
	// told so once, whether or not the caller is still waiting.
	failed func(err error, slow bool)

	began    time.Time
	done     chan error
	waited   time.Duration // while the server ran; guarded by the link's lock
	timedOut bool          // likewise
}

func newLink(d disk.Disk, inline bool) *link {
	return &link{disk: d, inline: inline, cut: make(chan struct{}), stalled: make(chan struct{})}
}

func closed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// run runs a call. After an error that is Abandoned, it may still be running.
func (l *link) run(c *call) error {
	c.done = make(chan error, 2) // the watchdog may answer too
	var stalled chan struct{}
	l.mu.Lock()
	if c.impatient {
		stalled = l.stalled
	}
	refused := closed(l.cut) || closed(stalled)
	if !refused {
		l.calls = append(l.calls, c)
		l.idle.Add(1)
	}
	l.mu.Unlock()
	switch {
	case refused:
	case l.inline:
		l.perform(c)
	default:
		go l.perform(c)
	}
	select {
	case err := <-c.done:
		if !l.inline || !closed(l.cut) && !closed(stalled) {
			return err
		}
	case <-l.cut:
	case <-stalled:
	}
	if closed(l.cut) {
		return ErrOffline
	}
	return ErrStalled
}

func (l *link) perform(c *call) {
	defer l.idle.Done()
	err := c.op(l.disk)
	l.mu.Lock()
	l.calls = slices.DeleteFunc(l.calls, func(other *call) bool { return other == c })
	told, slow := c.timedOut, c.waited >= stallAfter
	if len(l.calls) == 0 && closed(l.stalled) {
		l.stalled = make(chan struct{})
	}
	l.mu.Unlock()
	if err != nil && c.failed != nil && !told {
		c.failed(err, slow)
	}
	c.done <- err
}

// A review is what the watchdog finds of a link's calls.
type review struct {
	slowRead bool    // a read is overdue
	timedOut []*call // the reads that have just passed the deadline
	hung     bool    // another call has passed it
}

// review adds the time for which the server has run to the age of each call, and
// notes whether the disk is stalled.
func (l *link) review(now time.Time, ran, deadline time.Duration) (r review) {
	l.mu.Lock()
	defer l.mu.Unlock()
	overdue := false
	for _, c := range l.calls {
		c.waited += max(0, min(ran, now.Sub(c.began)))
		overdue = overdue || c.waited >= stallAfter
		if c.failed == nil {
			r.hung = r.hung || c.waited >= deadline
			continue
		}
		r.slowRead = r.slowRead || c.waited >= stallAfter
		if c.waited >= deadline && !c.timedOut {
			c.timedOut, r.timedOut = true, append(r.timedOut, c)
		}
	}
	if was := closed(l.stalled); overdue && !was {
		close(l.stalled)
	} else if was && !overdue {
		l.stalled = make(chan struct{})
	}
	return r
}

// whenStalled is closed while a call is overdue.
func (l *link) whenStalled() <-chan struct{} {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.stalled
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
