package pool

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/google/uuid"

	"sxfs/raid/internal/disk"
)

// ErrOffline is returned for I/O to a member that is missing or has failed.
var ErrOffline = errors.New("the disk is offline")

// A disk that only fails to read some sectors is still worth having. One that
// fails this many reads in a row, more than two whole strips' worth, is not.
const maxReadFailures = 512

// A Member is one disk of an array, present or not. It is safe for concurrent use.
type Member struct {
	Number uint8
	ID     uuid.UUID
	Slots  uint32

	Spare, Leaving           atomic.Bool
	SuspectFrom              atomic.Uint64
	IOErrors, ChecksumErrors atomic.Int64

	pool         *Pool
	path         atomic.Pointer[string]
	link         atomic.Pointer[link] // nil while offline
	failed       atomic.Bool
	readFailures atomic.Int32
	losses       atomic.Uint64 // how often unsynced writes were lost

	dirty  atomic.Bool
	syncMu sync.Mutex

	slots slots // guarded by pool.mu
	used  atomic.Int64
	space atomic.Pointer[disk.Space]
}

// A link is an open disk, which is closed only once no call is using it.
type link struct {
	disk.Disk
	mu sync.RWMutex
}

// Path is where the disk is, or was last seen.
func (m *Member) Path() string { return *m.path.Load() }

// Online tells whether the disk is present and has not failed.
func (m *Member) Online() bool { return m != nil && m.link.Load() != nil }

// Failed tells whether the disk went offline by an error rather than by absence.
func (m *Member) Failed() bool { return m.failed.Load() }

// Used is the number of slots that hold strips, journal or checkpoint.
func (m *Member) Used() int64 { return m.used.Load() }

// Attach brings the member online, and takes over the disk.
func (m *Member) Attach(path string, d disk.Disk) {
	m.path.Store(&path)
	m.failed.Store(false)
	m.readFailures.Store(0)
	m.dirty.Store(true) // a process that was killed may have left writes unsynced
	m.link.Store(&link{Disk: d})
	m.measure()
}

// Fail takes the member offline. All that it was given since its last good
// sync counts as lost.
func (m *Member) Fail(cause error) {
	l := m.link.Swap(nil)
	m.losses.Add(1)
	if l == nil {
		return
	}
	m.failed.Store(true)
	m.pool.Host.Log.Error("disk failed", "disk", m.Path(), "cause", cause)
	m.pool.closing.Go(func() {
		if err := l.close(); err != nil {
			m.pool.Host.Log.Warn("closing a failed disk", "disk", m.Path(), "error", err)
		}
	})
}

func (l *link) close() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.Close()
}

// call runs one operation on the disk, and counts its error.
func (m *Member) call(op func(disk.Disk) error) error {
	err := ErrOffline
	if l := m.link.Load(); l != nil {
		l.mu.RLock()
		defer l.mu.RUnlock()
		if m.link.Load() == l {
			err = op(l.Disk)
		}
	}
	if errors.Is(err, ErrOffline) {
		return fmt.Errorf("%s: %w", m.Path(), err)
	}
	if err != nil && !Full(err) {
		m.IOErrors.Add(1)
	}
	return err
}

// vital is call for an operation that a working disk cannot fail.
func (m *Member) vital(op func(disk.Disk) error) error {
	err := m.call(op)
	if err != nil && !Full(err) && !errors.Is(err, ErrOffline) {
		m.Fail(err)
	}
	return err
}

// Full tells whether an error means only that there is no room.
func Full(err error) bool { return errors.Is(err, syscall.ENOSPC) }

// Read fills p from the disk.
func (m *Member) Read(p []byte, offset int64) error {
	err := m.call(func(d disk.Disk) error { return d.Read(p, offset) })
	switch {
	case err == nil:
		m.readFailures.Store(0)
	case errors.Is(err, ErrOffline):
	case m.readFailures.Add(1) >= maxReadFailures:
		m.Fail(err)
	default:
		m.pool.Host.Log.Warn("read failed", "disk", m.Path(), "offset", offset, "error", err)
		m.Probe()
	}
	return err
}

// Write writes p to the disk. Unless the error is that the disk is Full, it
// takes the member offline.
func (m *Member) Write(p []byte, offset int64) error {
	defer m.dirty.Store(true)
	return m.vital(func(d disk.Disk) error { return d.Write(p, offset) })
}

// Sync makes the finished writes durable. Another goroutine's Sync may have
// lost them first, so use a Receipt to know.
func (m *Member) Sync() error {
	m.syncMu.Lock()
	defer m.syncMu.Unlock()
	if !m.dirty.Swap(false) {
		return nil
	}
	err := m.vital(disk.Disk.Sync)
	if err != nil {
		m.losses.Add(1)
	}
	return err
}

// A Receipt is taken before writing to a member. The zero Receipt never holds.
type Receipt struct {
	member *Member
	losses uint64
}

// Receipt returns a receipt for the writes that follow.
func (m *Member) Receipt() Receipt { return Receipt{m, m.losses.Load()} }

// Holds tells whether no write has been lost since the receipt was taken. After
// a Sync, that means that those before it are durable.
func (r Receipt) Holds() bool { return r.member.Online() && r.member.losses.Load() == r.losses }

// Verdict turns the error of the writes and the Sync made under the receipt into
// nil if they are durable, ErrOffline if the member has failed, or else an error
// that says that it is Full.
func (r Receipt) Verdict(err error) error {
	switch {
	case err == nil && r.Holds(), Full(err):
		return err
	case err == nil && r.member.Online(): // only a full disk loses writes and stays
		return fmt.Errorf("%s: %w", r.member.Path(), syscall.ENOSPC)
	}
	return fmt.Errorf("%s: %w", r.member.Path(), ErrOffline)
}

// Probe takes the member offline if its disk is no longer there.
func (m *Member) Probe() {
	if m.vital(disk.Disk.Probe) == nil {
		m.measure()
	}
}

// measure brings the record of the disk's backing store up to date.
func (m *Member) measure() {
	_ = m.vital(func(d disk.Disk) error { // an error takes the member offline
		space, err := d.Space()
		if err == nil {
			m.space.Store(&space)
		}
		return err
	})
}
