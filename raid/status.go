package raid

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"sxfs/metadata"
	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/ledger"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/stripe"
)

// State sums up an array.
type State string

// The states of an array.
const (
	// Healthy means that nothing is known or suspected to lack redundancy.
	Healthy State = "healthy"
	// Degraded means that all data can be read, with less redundancy than it should have.
	Degraded State = "degraded"
	// Failed means that some data cannot be read.
	Failed State = "failed"
)

// DiskState sums up a disk.
type DiskState string

// The states of a disk.
const (
	Online DiskState = "online"
	// Missing is a disk that was not there when the array was opened.
	Missing DiskState = "missing"
	// Faulted is a disk that has failed or vanished since.
	Faulted DiskState = "failed"
	Spare   DiskState = "spare"
)

// Status describes an array.
type Status struct {
	ID     string `json:"id"`
	State  State  `json:"state"`
	Code   string `json:"code"`
	Width  int    `json:"width"`
	Parity int    `json:"parity"`
	// CanLose is how many more disks may fail, whichever they are, with nothing lost.
	CanLose int `json:"can_lose"`
	// Problems say why the array is not healthy.
	Problems []string `json:"problems"`
	// DamagedFiles are paths from the filesystem's root.
	DamagedFiles []string     `json:"damaged_files"`
	Disks        []DiskStatus `json:"disks"`
	TotalBytes   int64        `json:"total_bytes"`
	FreeBytes    int64        `json:"free_bytes"`
	// ReclaimableBytes is the part of FreeBytes that dead data still takes.
	ReclaimableBytes int64 `json:"reclaimable_bytes"`
}

// DiskStatus describes a disk.
type DiskStatus struct {
	ID string `json:"id"`
	// Path is where the disk is, or was last seen.
	Path           string    `json:"path"`
	State          DiskState `json:"state"`
	SizeBytes      int64     `json:"size_bytes"`
	UsedBytes      int64     `json:"used_bytes"`
	IOErrors       int64     `json:"io_errors"`
	ChecksumErrors int64     `json:"checksum_errors"`
}

// Status probes the disks and describes the array.
func (a *Array) Status() (Status, error) {
	a.pool.Probe()
	s := a.diskStatus()
	o, spaceErr := a.occupancy()
	s.ReclaimableBytes = o.reclaimable(a.layout.Capacity)
	s.FreeBytes = a.unwritten(o) + s.ReclaimableBytes
	s.TotalBytes = o.live + s.FreeBytes
	files, damaged, err := a.damage()
	if err = errors.Join(err, spaceErr); err != nil && a.store.Err() == nil {
		return s, err
	}
	s.DamagedFiles = files
	problem := func(state State, format string, args ...any) {
		s.Problems = append(s.Problems, fmt.Sprintf(format, args...))
		if s.State != Failed {
			s.State = state
		}
	}

	for _, m := range a.pool.Select(ledger.Absent) {
		if m.Failed() {
			problem(Degraded, "disk %s has failed", m.Path())
		} else {
			problem(Degraded, "disk %s is missing", m.Path())
		}
	}
	if suspects := len(a.pool.Select(ledger.Suspect)); suspects > 0 {
		problem(Degraded, "%d disks were behind, and are not verified yet", suspects)
	}
	if lacking := a.census.count(a.lacks(true)); lacking > 0 {
		problem(Degraded, "%d stripes lack strips", lacking)
	}
	copies := a.ledger.Copies()
	if copies < a.ledger.Mirrors() {
		problem(Degraded, "some metadata has %d copies, not %d", copies, a.ledger.Mirrors())
	}
	if a.ledger.Flawed() {
		problem(Degraded, "a copy of the metadata has bad blocks")
		copies = 1
	}
	if err := a.store.Err(); err != nil {
		problem(Degraded, "the array is read-only until it is mounted again: %v", err)
	}
	if damaged > 0 {
		problem(Degraded, "%d stripes have parts beyond repair", damaged)
		copies = 1
	}

	if len(files) > 0 {
		problem(Failed, "%d files are damaged", len(files))
	}
	if err := a.ledger.Quorum(); err != nil {
		problem(Failed, "%v", err)
	} else if copies == 0 || a.census.least((*pool.Member).Online, a.pool) < 0 {
		problem(Failed, "some data cannot be read without the disks that are gone")
	}
	trusted := func(m *pool.Member) bool { return m.Online() && !ledger.Suspect(m) }
	s.CanLose = max(0, min(a.ledger.Margin(), copies-1, a.census.least(trusted, a.pool)))
	return s, nil
}

// diskStatus is the part of the status that the labels alone tell.
func (a *Array) diskStatus() Status {
	g := a.ledger.Published().Geometry
	s := Status{
		ID: a.ID(), State: Healthy, Code: stripe.CodeName(g), Width: int(g.Width), Parity: int(g.Parity),
		Problems: []string{}, DamagedFiles: []string{},
	}
	for _, m := range a.pool.Members() {
		s.Disks = append(s.Disks, DiskStatus{
			ID: m.ID.String(), Path: m.Path(), State: stateOf(m),
			SizeBytes: int64(m.Slots) * disk.SlotSize, UsedBytes: m.Used() * disk.SlotSize,
			IOErrors: m.IOErrors.Load(), ChecksumErrors: m.ChecksumErrors.Load(),
		})
	}
	return s
}

func stateOf(m *pool.Member) DiskState {
	switch {
	case m.Failed():
		return Faulted
	case !m.Online():
		return Missing
	case m.Spare.Load():
		return Spare
	}
	return Online
}

func (a *Array) damagedFiles() ([]string, error) {
	files, _, err := a.damage()
	return files, err
}

// damage lists the files that have bytes beyond repair, and counts the stripes that do.
func (a *Array) damage() (files []string, stripes int, err error) {
	files = []string{}
	err = a.store.View(func(tx *metadata.Tx) error {
		inodes := make(map[metadata.Ino]bool)
		for id := range tx.DamagedStripes() {
			stripes++
			lost := tx.Damage(id)
			for e := range tx.ExtentsIn(id) {
				if overlaps(lost, e.Span) {
					inodes[e.Ino] = true
				}
			}
		}
		for ino := range maps.Keys(inodes) {
			files = append(files, tx.Paths(ino)...)
		}
		return nil
	})
	slices.Sort(files)
	return files, stripes, err
}
