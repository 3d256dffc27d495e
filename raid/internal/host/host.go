// Package host is the one way in which an array reaches what differs from run to
// run: disks, time, chance and concurrency. On a scripted host they all follow
// from a seed, so that a test can be replayed exactly.
package host

import (
	"context"
	cryptorand "crypto/rand"
	"encoding/binary"
	"errors"
	"log/slog"
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"sxfs/internal/wait"
	"sxfs/raid/internal/disk"
)

// A Host is safe for concurrent use unless it has a script.
type Host struct {
	Log    *slog.Logger
	Open   func(path string, readOnly bool) (disk.Disk, error)
	Claim  func(paths []string, o disk.ClaimOptions) (*disk.Claimed, error)
	Script *Script // nil on a real machine
}

// A Script stands in for the machine. No goroutine runs under it: what would is
// left for the test to call.
type Script struct {
	Rand *rand.Rand
	Now  time.Time
	// Ticking is set while time passes in one long step, through all of which the array runs.
	Ticking bool
	// Skew is by how much the calendar is wrong.
	Skew time.Duration
	// Small shrinks stripes, buffers and the journal, so that a short test goes
	// through many of each.
	Small bool
	// OmitSync, if set, is asked before each sync. It is for showing that a test
	// would notice if one were missing.
	OmitSync func() bool
	// Yield, if set, is called where other goroutines would get their turn.
	Yield func()
	// Tasks are those given to Go, and Chores those given to Repeat.
	Tasks, Chores []func()
	// Watchdog is the chore given to Watch.
	Watchdog func()
}

// Real returns the machine that the program runs on.
func Real() *Host {
	return &Host{Log: slog.New(slog.DiscardHandler), Open: disk.Open, Claim: disk.Claim}
}

// Small tells whether the script asks for small sizes.
func (h *Host) Small() bool { return h.Script != nil && h.Script.Small }

// OmitsSync tells whether the script has the caller's sync left out.
func (h *Host) OmitsSync() bool {
	return h.Script != nil && h.Script.OmitSync != nil && h.Script.OmitSync()
}

// Within runs a task, and tells whether it ended in time. If not, it goes on. Time
// during which the process was stopped does not count.
func (h *Host) Within(limit time.Duration, task func()) bool {
	if h.Script != nil {
		task()
		return true
	}
	return wait.ForAwake(limit, task)
}

// Yield lets those run who wait for a lock that the caller has just let go of.
func (h *Host) Yield() {
	if h.Script == nil {
		runtime.Gosched()
	} else if h.Script.Yield != nil {
		h.Script.Yield()
	}
}

// Sleep waits, unless ctx ends.
func (h *Host) Sleep(ctx context.Context, d time.Duration) {
	if h.Script != nil {
		h.Script.Now = h.Script.Now.Add(d)
	} else if d > 0 {
		select {
		case <-ctx.Done():
		case <-time.After(d):
		}
	}
}

// Now is the time, for measuring how long things take. Setting the clock does not move it.
func (h *Host) Now() time.Time {
	if h.Script != nil {
		return h.Script.Now
	}
	return time.Now()
}

// Ran tells for how much of the time between two calls of the watchdog the process has run.
// A long gap means that it was stopped.
func (h *Host) Ran(gap time.Duration) time.Duration {
	const longestStep = 500 * time.Millisecond
	if h.Script != nil && h.Script.Ticking {
		return gap
	}
	return min(gap, longestStep)
}

// Date is the time by the calendar, for storing. It may be wrong by any amount.
func (h *Host) Date() time.Time {
	if h.Script != nil {
		return h.Script.Now.Add(h.Script.Skew)
	}
	return time.Now().Round(0)
}

// Random returns a number that cannot be guessed.
func (h *Host) Random() uint64 {
	if h.Script != nil {
		return h.Script.Rand.Uint64()
	}
	var b [8]byte
	_, _ = cryptorand.Read(b[:]) // never fails
	return binary.LittleEndian.Uint64(b[:])
}

// Fill is Random for any number of bytes.
func (h *Host) Fill(b []byte) {
	if h.Script == nil {
		_, _ = cryptorand.Read(b) // never fails
		return
	}
	for i := range b {
		b[i] = byte(h.Script.Rand.Uint32())
	}
}

// NewID returns a random id.
func (h *Host) NewID() (id uuid.UUID) {
	binary.LittleEndian.PutUint64(id[:8], h.Random())
	binary.LittleEndian.PutUint64(id[8:], h.Random())
	return id
}

// Go starts a task, and returns a function that waits for it, or runs it if it
// has not begun.
func (h *Host) Go(task func()) (wait func()) {
	once := sync.OnceFunc(task)
	if h.Script != nil {
		h.Script.Tasks = append(h.Script.Tasks, once)
	} else {
		go once()
	}
	return once
}

// Repeat runs a chore in a group, at an interval and whenever woken, until ctx ends.
func (h *Host) Repeat(ctx context.Context, group *sync.WaitGroup, interval time.Duration, wake <-chan struct{}, chore func()) {
	if h.Script != nil {
		h.Script.Chores = append(h.Script.Chores, func() {
			if ctx.Err() == nil {
				chore()
			}
		})
		return
	}
	group.Go(func() {
		ticks := time.Tick(interval)
		for {
			select {
			case <-ctx.Done():
				return
			case <-ticks:
			case <-wake:
			}
			chore()
		}
	})
}

// Watch is Repeat for the chore that must also run while a call to a disk hangs.
func (h *Host) Watch(ctx context.Context, group *sync.WaitGroup, interval time.Duration, chore func()) {
	if h.Script != nil {
		h.Script.Watchdog = chore
	}
	h.Repeat(ctx, group, interval, nil, chore)
}

// Each runs do for all items at once, and joins the errors.
func Each[T any](h *Host, items []T, do func(T) error) error {
	return EachUpTo(h, len(items), items, do)
}

// All is Each for work that returns no error.
func All[T any](h *Host, items []T, do func(T)) {
	_ = Each(h, items, func(item T) error { do(item); return nil })
}

// EachUpTo is Each with a limit on how many run at once.
func EachUpTo[T any](h *Host, limit int, items []T, do func(T) error) error {
	if len(items) == 1 {
		return do(items[0])
	}
	errs := make([]error, len(items))
	if h.Script != nil {
		for _, i := range h.Script.Rand.Perm(len(items)) {
			errs[i] = do(items[i])
		}
		return errors.Join(errs...)
	}
	var (
		workers sync.WaitGroup
		next    atomic.Int64
	)
	work := func() {
		for i := int(next.Add(1)) - 1; i < len(items); i = int(next.Add(1)) - 1 {
			errs[i] = do(items[i])
		}
	}
	for range min(limit, len(items)) - 1 {
		workers.Go(work)
	}
	work()
	workers.Wait()
	return errors.Join(errs...)
}
