package pool

import (
	"fmt"
	"time"

	"sxfs/raid/internal/disk"
)

const (
	// A disk is sick once it has come back from this many outages, or has this many
	// slots that could not be read.
	sickOutages, sickSlots = 3, 32
	// forgivenAfter is how long a disk must work for its history to be forgotten.
	forgivenAfter = 24 * time.Hour
	// Disks that fail within this time of each other point at their controller.
	togetherWithin = 5 * time.Second
)

// A history is how a disk has behaved lately. It is guarded by the pool's historyMu,
// and starts anew each time that the array is opened. Its times are by Pool.Now.
type history struct {
	outages   int           // of its own, that it has come back from
	downtime  time.Duration // of those
	badSlots  int
	lastFault time.Time

	offlineSince time.Time
	ownFault     bool // the present outage is not shared with other disks
	probation    bool // it is back, and has not yet shown that it can write
	proven       bool // ownFault holds, although others may fail with it
}

// Sick tells whether the disk keeps failing, or has many bad slots. It is then the
// last to be read or to be given anything new.
func (m *Member) Sick() bool { return m != nil && m.sick.Load() }

func (m *Member) recall() history {
	m.pool.historyMu.Lock()
	defer m.pool.historyMu.Unlock()
	return m.history
}

// Outages is how often the disk has failed by itself and come back, lately.
func (m *Member) Outages() int { return m.recall().outages }

// OfflineSince is when an offline member failed, or was found missing.
func (m *Member) OfflineSince() time.Time { return m.recall().offlineSince }

// OfflineFor is how long ago that was.
func (m *Member) OfflineFor() time.Duration { return m.pool.Now().Sub(m.OfflineSince()) }

// Downtime is OfflineFor, with the lengths of the Outages added.
func (m *Member) Downtime() time.Duration {
	h := m.recall()
	return h.downtime + m.pool.Now().Sub(h.offlineSince)
}

// SetProbation marks a disk that is being taken back. If it fails meanwhile, that
// is its own fault, and no news.
func (m *Member) SetProbation(on bool) {
	m.pool.historyMu.Lock()
	defer m.pool.historyMu.Unlock()
	m.history.probation = on
}

// noteFailure begins an outage, and tells whether the disk was on probation.
func (m *Member) noteFailure() (relapsed bool) {
	p, h := m.pool, &m.history
	p.historyMu.Lock()
	defer p.historyMu.Unlock()
	h.offlineSince, h.ownFault, h.proven = p.Now(), true, h.probation
	for _, other := range p.Members() {
		o := &other.history
		if other != m && other.Failed() && !h.proven && !o.proven && h.offlineSince.Sub(o.offlineSince) <= togetherWithin {
			h.ownFault, o.ownFault = false, false
		}
	}
	m.failed.Store(true)
	return h.probation
}

// blameIfReadable makes an outage the disk's own if it can still be read. Its controller
// works then, whatever other disks do.
func (m *Member) blameIfReadable(d disk.Disk) {
	if d.Probe() == nil && d.Read(disk.Buffer(disk.BlockSize), 0) == nil {
		m.judge(func(h *history, _ time.Time) { h.ownFault, h.proven = true, true })
	}
}

// noteReturn ends an outage, if there is one.
func (m *Member) noteReturn() {
	m.judge(func(h *history, now time.Time) {
		if h.ownFault {
			h.outages, h.downtime, h.lastFault = h.outages+1, h.downtime+now.Sub(h.offlineSince), now
		}
		h.ownFault = false
		m.failed.Store(false)
	})
}

func (m *Member) noteBadSlot() {
	m.judge(func(h *history, now time.Time) { h.badSlots, h.lastFault = h.badSlots+1, now })
}

// forgive forgets the history of a disk that is online and has worked for long enough.
func (m *Member) forgive() {
	m.judge(func(h *history, now time.Time) {
		if now.Sub(h.lastFault) >= forgivenAfter {
			h.outages, h.downtime, h.badSlots = 0, 0, 0
		}
	})
}

// judge changes the history, and decides from it whether the disk is sick.
func (m *Member) judge(change func(h *history, now time.Time)) {
	m.pool.historyMu.Lock()
	change(&m.history, m.pool.Now())
	h := m.history
	sick := h.outages >= sickOutages || h.badSlots >= sickSlots
	was := m.sick.Swap(sick)
	m.pool.historyMu.Unlock()
	if sick && !was {
		cause := fmt.Sprintf("it has failed %d times, and %d of its strips could not be read", h.outages, h.badSlots)
		m.pool.Host.Log.Warn("disk is sick", "event", "disk_sick", "disk", m.Path(), "cause", cause)
	}
}
