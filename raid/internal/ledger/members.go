package ledger

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"sxfs/metadata"
	"sxfs/raid/internal/crypt"
	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/journal"
	"sxfs/raid/internal/label"
	"sxfs/raid/internal/pool"
)

var errOverwritten = errors.New("it now carries the label of another disk")

// A NewDisk is a blank disk that is to join an array.
type NewDisk struct {
	Path          string
	Disk          disk.Disk
	Slots         uint32
	Spare, Capped bool
	Space         disk.Space
	Drive         label.Drive
}

// Prepare gets a new disk the room for its labels.
func (d NewDisk) Prepare() error {
	for _, slot := range label.Slots(d.Slots) {
		if err := d.Disk.Allocate(int64(slot)*disk.SlotSize, disk.SlotSize); err != nil {
			return err
		}
	}
	return nil
}

// FirstRoom is about the room that a disk will have after Format.
func FirstRoom(d NewDisk) pool.Room {
	return pool.BlankRoom(d.Space, besideLabels(d.Slots), minReserveSlots)
}

// NewRoom is the room that a blank disk would have as a member. It is safe for concurrent use.
func (l *Ledger) NewRoom(space disk.Space, slots uint32) pool.Room {
	return l.Pool.NewRoom(space, besideLabels(slots))
}

func besideLabels(slots uint32) int { return int(slots) - len(label.Slots(slots)) }

// Format makes blank disks an array whose checkpoint holds one record and whose
// journal holds another. It takes over the disks: the caller must close the
// ledger's Pool, also after an error. With a key, the array is encrypted.
func Format(h *host.Host, disks []NewDisk, g metadata.Geometry, directorySize int64, key *crypt.Key, checkpoint, first []byte) (*Ledger, error) {
	l := newLedger(label.State{Array: h.NewID(), Geometry: g, DirectorySize: directorySize}, h)
	var errs []error
	for _, d := range disks {
		_, err := l.Join(d)
		errs = append(errs, err)
	}
	if key != nil {
		errs = append(errs, l.encrypt(key))
	}
	if err := errors.Join(errs...); err != nil {
		return l, err
	}
	l.state.Epochs = []label.Epoch{{Number: 1, ID: h.Random(), Founders: l.online(), Active: true}}
	if !l.Pool.Reserve(l.ReserveFor(g, int64(len(checkpoint)), 0), int(g.Width)) {
		return l, errors.New("the disks' filesystems have too little free space: each disk needs about 40 MiB to start with")
	}
	c, err := l.BeginCheckpoint(int64(len(checkpoint)))
	if err != nil {
		return l, err
	}
	if err := errors.Join(c.Write(checkpoint), l.extendJournal(1)); err != nil {
		return l, err
	}
	c.Sync()
	if err := l.FinishCheckpoint(c); err != nil {
		return l, err
	}
	if err := l.Append(first); err != nil {
		return l, err
	}
	if err := l.Stop(journal.Position{}); err != nil {
		return l, err
	}
	for _, m := range l.Pool.Members() {
		if !m.Online() {
			return l, fmt.Errorf("%s failed while it was being written", m.Path())
		}
	}
	return l, nil
}

// Join takes over a disk and makes it a member under a fresh id, as of the next
// publication.
func (l *Ledger) Join(d NewDisk) (*pool.Member, error) {
	number, err := l.freeNumber()
	if err != nil {
		return nil, errors.Join(fmt.Errorf("add %s: %w", d.Path, err), d.Disk.Close())
	}
	m := l.addMember(label.Member{Number: number, ID: l.host.NewID(), Path: d.Path, Slots: d.Slots, Spare: d.Spare, Capped: d.Capped, Drive: d.Drive}, d.Disk)
	l.unpublished = true
	return m, nil
}

func (l *Ledger) freeNumber() (uint8, error) {
	for n := range 1 << 8 {
		if !slices.ContainsFunc(l.Pool.Members(), func(m *pool.Member) bool { return int(m.Number) == n }) {
			return uint8(n), nil
		}
	}
	return 0, errors.New("the array has too many disks")
}

// Retire drops a member that holds nothing. Only once that is published does its
// disk, if it is online, lose its label.
func (l *Ledger) Retire(m *pool.Member) error {
	l.Pool.Remove(m)
	delete(l.lastSeen, m)
	err := l.Publish()
	if !m.Online() {
		return err
	}
	if err != nil {
		m.Fail(err) // which closes it
		return err
	}
	const patience = 5 * time.Second // it is no longer watched
	wiped := l.host.Within(patience, func() {
		if err := m.Release(label.Slots(m.Slots())); err != nil {
			l.host.Log.Warn("a disk that has left could not be wiped", "disk", m.Path(), "error", err)
		}
	})
	if !wiped {
		m.Fail(errors.New("it does not answer"))
	}
	return nil
}

// NoticeGrowth takes up the new slots of disks that have grown, as of the next
// publication, and tells whether there were any.
func (l *Ledger) NoticeGrowth() (grown bool, err error) {
	const leastGrowth = 16 // some filesystems' sizes waver
	for _, m := range l.Pool.Select((*pool.Member).Online) {
		slots, before := SlotsIn(m.Space().Size), label.Slots(m.Slots())
		if m.Capped.Load() || slots < m.Slots()+max(leastGrowth, m.Slots()/100) {
			continue
		}
		if err := l.Pool.Grow(m, slots, label.Slots(slots)); err != nil {
			return grown, pool.OnlyFull(err)
		}
		l.host.Log.Info("disk has grown", "disk", m.Path(), "bytes", m.Space().Size)
		l.weak[m] = append(l.weak[m], label.Slots(slots)[len(before):]...)
		grown, l.unpublished = true, true
	}
	return grown, nil
}

// Returning finds the offline member that a disk is, if any. It is safe for concurrent use.
func (l *Ledger) Returning(c *Candidate) *pool.Member {
	for _, m := range l.Pool.Members() {
		if c.Label != nil && c.Label.Array == l.Published().Array && c.Label.Disk == m.ID && !m.Online() {
			return m
		}
	}
	return nil
}

// Readmit brings a Returning member back online, as a suspect, as of the next
// publication. Its mirrors count again after VerifyLogs.
func (l *Ledger) Readmit(m *pool.Member, c *Candidate) error {
	if !l.state.Follows(&c.Label.State) {
		return fmt.Errorf("%s: it was mounted apart from the other disks, and holds changes that they do not have", c.Path)
	}
	c.Wiped = c.Wiped || c.hasMoved(l.Drive(m)) // a copy may be unfinished
	l.returns++
	l.unverified.Store(true)
	if err := l.attach(m, c, true); err != nil {
		return fmt.Errorf("%s: %w", c.Path, err)
	}
	l.state.Generation = max(l.state.Generation, c.Label.Generation)
	l.unpublished = true
	return nil
}

// Former tells whether a labelled disk was a member, and holds nothing that the
// array does not. It is safe for concurrent use.
func (l *Ledger) Former(c *Candidate) bool {
	s := l.Published()
	_, isMember := s.Member(c.Label.Disk)
	return c.Label.Array == s.Array && !isMember && s.Follows(&c.Label.State)
}
