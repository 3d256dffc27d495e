package raid

import (
	"errors"
	"fmt"
	"time"

	"sxfs/metadata"
	"sxfs/raid/internal/catalog"
	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/members"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/space"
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
	Name   string `json:"name"`
	State  State  `json:"state"`
	Code   string `json:"code"`
	Width  int    `json:"width"`
	Parity int    `json:"parity"`
	// CanLose is how many more disks may fail, whichever they are, with nothing lost.
	CanLose int `json:"can_lose"`
	// Problems say why the array is not healthy.
	Problems []string `json:"problems"`
	// DamagedFiles are paths from the filesystem's root.
	DamagedFiles  []string       `json:"damaged_files"`
	DamagedRanges []DamagedRange `json:"damaged_ranges"`
	// Job is what is running, if anything.
	Job        *Job         `json:"job"`
	Scrub      ScrubStatus  `json:"scrub"`
	Disks      []DiskStatus `json:"disks"`
	TotalBytes int64        `json:"total_bytes"`
	FreeBytes  int64        `json:"free_bytes"`
	// ReclaimableBytes is the part of FreeBytes that dead data still takes.
	ReclaimableBytes int64 `json:"reclaimable_bytes"`
	// StrandedBytes is room on the disks that stripes of this width can never use.
	StrandedBytes int64 `json:"stranded_bytes"`
	// SnapshotBytes is the data that only snapshots have.
	SnapshotBytes int64 `json:"snapshot_bytes"`
	// Compression is that of new writes. CompressionRatio is how many bytes of data there are for each that is stored.
	Compression      string  `json:"compression"`
	CompressionRatio float64 `json:"compression_ratio"`
	// Notes say what is worth knowing but no problem.
	Notes []string `json:"notes"`
	// Created is when the array was made. It is unknown with too few disks.
	Created time.Time `json:"created,omitzero"`
	// Encrypted is set if the array has Keys. Locked is set if none was given, so that only the labels were read.
	Encrypted bool      `json:"encrypted"`
	Locked    bool      `json:"locked"`
	Keys      []KeySlot `json:"keys,omitempty"`
}

// ScrubStatus says where the scrubbing stands.
type ScrubStatus struct {
	// State is "idle", "running" or "paused".
	State string `json:"state"`
	Progress
	// Finished is when the last whole scrub ended, if one has.
	Finished time.Time `json:"finished,omitzero"`
}

func (a *Array) scrubStatus() ScrubStatus {
	pass, progress := a.scrubber.Status()
	s := ScrubStatus{"idle", Progress(progress), pass.Finished}
	if pass.Paused {
		s.State, s.BytesPerSecond, s.SecondsLeft = "paused", 0, 0
	} else if pass.Next != 0 {
		s.State = "running"
	}
	return s
}

// A DamagedRange is part of a file that is beyond repair, and gives EIO.
type DamagedRange struct {
	Path   string `json:"path"`
	Offset int64  `json:"offset"`
	Length int64  `json:"length"`
}

// DiskStatus describes a disk.
type DiskStatus struct {
	ID string `json:"id"`
	// Path is where the disk is, or was last seen.
	Path  string    `json:"path"`
	State DiskState `json:"state"`
	// Leaving is set while the disk is being emptied, or rebuilt elsewhere.
	Leaving bool `json:"leaving"`
	// Sick is set while the disk keeps failing, or has many strips that cannot be read.
	Sick           bool  `json:"sick"`
	SizeBytes      int64 `json:"size_bytes"`
	UsedBytes      int64 `json:"used_bytes"`
	IOErrors       int64 `json:"io_errors"`
	ChecksumErrors int64 `json:"checksum_errors"`
	// Model and Serial are those of the drive that the disk is on, or was last seen on, if they are known.
	Model  string `json:"model"`
	Serial string `json:"serial"`
	// Error is why a disk that is not online cannot be used, although something is at its path.
	Error string `json:"error,omitempty"`
}

// Status probes the disks and describes the array.
func (a *Array) Status() (Status, error) {
	s, err := a.Health()
	if err != nil {
		return s, err
	}
	if err := a.describeSnapshots(&s); err != nil && a.committer.Store().Err() == nil { // or it is among the problems
		return s, err
	}
	return s, nil
}

// Health is Status but for what snapshots hold, which may take long to count.
func (a *Array) Health() (Status, error) {
	a.host.Within(space.Patience, func() { a.pool.Probe(); a.advise() })
	s := a.diskStatus()
	o, spaceErr := a.catalog.Occupancy()
	s.FreeBytes, s.ReclaimableBytes = a.space.Free(o)
	if advice := a.advice.Load(); advice != nil {
		s.StrandedBytes, s.Notes = advice.stranded, append(s.Notes, advice.notes...)
	}
	s.Notes = append(s.Notes, a.planNotes()...)
	for _, m := range a.pool.Select((*pool.Member).Stalled) {
		s.Notes = append(s.Notes, fmt.Sprintf("disk %s is slow to answer, so reads use the other disks", m.Path()))
	}
	for _, m := range a.pool.Select((*pool.Member).Sick) {
		s.Notes = append(s.Notes, fmt.Sprintf("disk %s is sick: it keeps failing, or has many bad sectors", m.Path()))
	}
	s.TotalBytes = o.Live + s.FreeBytes
	ranges, damaged, err := a.catalog.Damage()
	rootErr := a.catalog.View(func(tx *metadata.Tx) error {
		root, _ := tx.Inode(metadata.Root)
		s.Created, s.CompressionRatio = root.Born, compressionRatio(tx)
		return nil
	})
	if err := errors.Join(err, spaceErr, rootErr); err != nil && a.committer.Store().Err() == nil {
		return s, err
	}
	for _, r := range ranges {
		s.DamagedRanges = append(s.DamagedRanges, DamagedRange(r))
	}
	if job := a.jobs.Current(); job != nil {
		s.Job = &Job{job.Name, Progress(job.Progress)}
	}
	s.DamagedFiles, s.Scrub = catalog.FilesOf(ranges), a.scrubStatus()
	a.judge(&s, damaged)
	return s, nil
}

// advice is what Status says about the disks' sizes.
type advice struct {
	stranded int64
	notes    []string
}

func (a *Array) advise() {
	stranded, notes := space.Stranded(a.pool.RoomList(true), a.catalog.Layout().Geometry)
	a.advice.Store(&advice{stranded, notes})
}

func (a *Array) planNotes() (notes []string) {
	for _, m := range a.pool.Select(members.Removing) {
		notes = append(notes, fmt.Sprintf("disk %s is being emptied, to be removed", m.Path()))
	}
	if old := a.catalog.Count(a.catalog.Outdated); old > 0 && a.ledger.Published().Plan.Reshape {
		notes = append(notes, fmt.Sprintf("stripes still to be reshaped: %d", old))
	} else if old > 0 {
		notes = append(notes, fmt.Sprintf("stripes with an earlier layout: %d; run sxfs reshape to rewrite them", old))
	}
	return notes
}

// diskStatus is the part of the status that the labels alone tell.
func (a *Array) diskStatus() Status {
	g := a.ledger.Published().Geometry
	s := Status{
		ID: a.ID(), Name: a.ledger.Published().Name, State: Healthy, Code: stripe.CodeName(g), Width: int(g.Width), Parity: int(g.Parity),
		Problems: []string{}, Notes: []string{}, DamagedFiles: []string{}, DamagedRanges: []DamagedRange{},
		Compression: a.compression(), CompressionRatio: 1,
		Encrypted: a.ledger.Master() != nil, Keys: keySlotsOf(a.ledger.Published()),
	}
	for _, m := range a.pool.Members() {
		drive, obstacle := a.ledger.Drive(m), ""
		if !m.Online() {
			obstacle = a.ledger.Obstacle(m.Path())
		}
		s.Disks = append(s.Disks, DiskStatus{
			ID: m.ID.String(), Path: m.Path(), State: stateOf(m), Leaving: m.Leaving.Load(), Sick: m.Sick(),
			SizeBytes: int64(m.Slots()) * disk.SlotSize, UsedBytes: m.Used() * disk.SlotSize,
			IOErrors: m.IOErrors.Load(), ChecksumErrors: m.ChecksumErrors.Load(),
			Model: drive.Model, Serial: drive.Serial, Error: obstacle,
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
