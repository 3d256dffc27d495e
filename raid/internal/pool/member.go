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

// A Member is one disk of an array, present or not. It is safe for concurrent use.
type Member struct {
	Number uint8
	ID     uuid.UUID

	Spare atomic.Bool
	// Capped has it keep its size when the backing store grows.
	Capped atomic.Bool
	// Leaving has it take nothing new, and be dropped once it is empty. Removing
	// says that a user asked for that, so it holds even if the disk comes back.
	Leaving, Removing        atomic.Bool
	SuspectFrom              atomic.Uint64
	IOErrors, ChecksumErrors atomic.Int64

	pool    *Pool
	path    atomic.Pointer[string]
	link    atomic.Pointer[link] // nil while offline
	failed  atomic.Bool
	labels  []uint32 // the slots of the copies that it had when it was added
	history history
	sick    atomic.Bool
	defects defects

	refusedDiscard atomic.Bool

	dirty  atomic.Bool
	syncMu sync.Mutex

	slots slots // guarded by pool.mu
	size  atomic.Uint32
	used  atomic.Int64
	space atomic.Pointer[disk.Space]
}

// Path is where the disk is, or was last seen.
func (m *Member) Path() string { return *m.path.Load() }

// Online tells whether the disk is present and has not failed.
func (m *Member) Online() bool { return m != nil && m.link.Load() != nil }

// Failed tells whether the disk went offline by an error rather than by absence.
func (m *Member) Failed() bool { return m.failed.Load() }

// Slots is the number of slots, labels included.
func (m *Member) Slots() uint32 { return m.size.Load() }

// Space is what was last measured of the disk.
func (m *Member) Space() disk.Space { return *m.space.Load() }

// Used is the number of slots that hold strips, journal or checkpoint.
func (m *Member) Used() int64 { return m.used.Load() }

// Doubt makes the strips that the member was given from a commit on suspect, and
// tells whether they were not so already.
func (m *Member) Doubt(commit uint64) bool {
	commit = max(1, commit)
	for {
		old := m.SuspectFrom.Load()
		if old != 0 && old <= commit {
			return false
		}
		if m.SuspectFrom.CompareAndSwap(old, commit) {
			return true
		}
	}
}

// Attach brings the member online, and takes over the disk.
func (m *Member) Attach(path string, d disk.Disk) {
	m.path.Store(&path)
	m.noteReturn()
	m.dirty.Store(true) // a process that was killed may have left writes unsynced
	m.link.Store(newLink(d, m.pool.Host.Script != nil))
	m.measure()
}

// Fail takes the member offline. All that it was given since its last good
// sync counts as lost.
func (m *Member) Fail(cause error) { m.fail(cause, false) }

// fail is Fail, with refused set if the cause is an error that the disk gave.
func (m *Member) fail(cause error, refused bool) {
	p, log := m.pool, m.pool.Host.Log
	p.detaching.Lock()
	l := m.link.Load()
	if l == nil {
		p.detaching.Unlock()
		return
	}
	relapsed := m.noteFailure() // first, so that nobody finds it offline with no outage
	m.detach(func(l *link) {
		if refused && !l.inline {
			m.blameIfReadable(l.disk)
		}
		if err := l.close(); err != nil {
			log.Warn("closing a failed disk", "disk", m.Path(), "error", err)
		}
	})
	p.detaching.Unlock()
	if refused && l.inline {
		m.blameIfReadable(l.disk)
	}
	if relapsed {
		log.Warn("a disk that has come back still does not work", "disk", m.Path(), "cause", cause)
	} else {
		log.Error("disk failed", "event", "disk_failed", "disk", m.Path(), "cause", cause)
	}
}

// detach takes the member offline, if it is online, and runs in the background what
// closes its link. It needs pool.detaching.
func (m *Member) detach(closeLink func(*link)) {
	if l := m.link.Swap(nil); l != nil {
		l.sever()
		m.pool.closing.Go(func() { closeLink(l) })
	}
}

// Release wipes some slots of a member that has left the pool, and closes its disk.
func (m *Member) Release(labels []uint32) error {
	err := m.do(func(d disk.Disk) error {
		for _, slot := range labels {
			if err := d.Write(disk.Buffer(disk.BlockSize), int64(slot)*disk.SlotSize); err != nil {
				return err
			}
		}
		if err := d.Sync(); err != nil {
			return err
		}
		return disk.Erase(d)
	})
	if l := m.link.Swap(nil); l != nil {
		l.sever()
		if !Abandoned(err) {
			err = errors.Join(err, l.close())
		}
	}
	return err
}

// call runs one call on the disk.
func (m *Member) call(c *call) error {
	err := ErrOffline
	if l := m.link.Load(); l != nil {
		c.began = m.pool.Host.Now()
		err = l.run(c)
	}
	if Abandoned(err) {
		return fmt.Errorf("%s: %w", m.Path(), err)
	}
	return err
}

// do runs an operation other than a read, and counts its error.
func (m *Member) do(op func(disk.Disk) error) error {
	err := m.call(&call{op: op})
	if err != nil && !Full(err) && !Abandoned(err) {
		m.IOErrors.Add(1)
	}
	return err
}

// Abandoned tells whether an error means that the disk was not waited for.
func Abandoned(err error) bool {
	return errors.Is(err, ErrOffline) || errors.Is(err, ErrStalled) || errors.Is(err, ErrTimedOut)
}

// vital is do for an operation that a working disk cannot fail, unless it is full.
func (m *Member) vital(op func(disk.Disk) error) error {
	err := m.do(op)
	if err != nil && !Full(err) && !Abandoned(err) {
		m.fail(err, true)
	}
	return err
}

// Full tells whether an error means only that there is no room.
func Full(err error) bool { return errors.Is(err, syscall.ENOSPC) }

// Write writes p to the disk. Unless the error is that the disk is Full, it
// takes the member offline.
func (m *Member) Write(p []byte, offset int64) error {
	defer m.dirty.Store(true)
	m.defects.written(offset, len(p))
	return m.vital(func(d disk.Disk) error { return d.Write(p, offset) })
}

// Sync makes the finished writes durable. If it cannot, even for lack of room,
// they are lost and the member goes offline; a Receipt tells.
func (m *Member) Sync() {
	m.syncMu.Lock()
	defer m.syncMu.Unlock()
	if m.pool.Host.OmitsSync() || !m.dirty.Swap(false) {
		return
	}
	if err := m.do(disk.Disk.Sync); err != nil && !Abandoned(err) {
		m.fail(err, true)
	}
}

// A Receipt is taken before writing to a member. The zero Receipt never holds.
type Receipt struct {
	member *Member
	link   *link
}

// Receipt returns a receipt for the writes that follow.
func (m *Member) Receipt() Receipt { return Receipt{m, m.link.Load()} }

// Holds tells whether the member has been online ever since the receipt was
// taken. After a Sync, that means that the writes before it are durable.
func (r Receipt) Holds() bool { return r.link != nil && r.member.link.Load() == r.link }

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
