package raid

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"

	"sxfs/metadata"
	"sxfs/raid/internal/label"
)

// AllowSnapshots gives the array the feature, durably, and tells whether it is new. That
// must come before any record of a snapshot or of a schedule.
func (a *Array) AllowSnapshots() (added bool, err error) {
	if a.ledger.Published().Has(label.Snapshots) {
		return false, nil
	}
	if err := a.committer.AdmitSnapshot(); err != nil {
		return false, err
	}
	err = a.committer.WithLedger(func() error { return a.ledger.Enable(label.Snapshots) })
	return err == nil, err
}

// TakeSnapshot runs a transaction that adds a snapshot, and commits it. Calls must not overlap.
func (a *Array) TakeSnapshot(add func(*metadata.Tx) error) error {
	if !a.ledger.Published().Has(label.Snapshots) {
		return errors.New("snapshots have not been allowed on this array")
	}
	if a.snapshotInDoubt.Load() { // a crash may forget only one
		if err := a.Commit(); err != nil {
			return err
		}
	}
	if err := a.committer.AdmitSnapshot(); err != nil {
		return err
	}
	if err := a.committer.Apply(add); err != nil {
		return err
	}
	err := a.Commit()
	a.snapshotInDoubt.Store(err != nil)
	if err != nil {
		return fmt.Errorf("the snapshot was taken, but a crash may undo it: %w", err)
	}
	return nil
}

// describeSnapshots says in a status what the snapshots hold, and on a full array which to delete.
func (a *Array) describeSnapshots(s *Status) error {
	if !a.ledger.Published().Has(label.Snapshots) {
		return nil
	}
	held, current, err := a.holdings.Get()
	s.SnapshotBytes = held.Total
	if !current {
		s.Notes = append(s.Notes, "the room that snapshots hold is still being counted")
	}
	return errors.Join(err, a.catalog.View(func(tx *metadata.Tx) error {
		if tx.Purging() {
			s.Notes = append(s.Notes, "the room of deleted snapshots is being freed")
		} else if nearlyFull := s.FreeBytes < s.TotalBytes/10; nearlyFull && held.Total > 0 && tx.SnapshotCount() > 0 {
			s.Notes = append(s.Notes, adviseDeletion(tx, held))
		}
		return nil
	}))
}

const nearlyFullNote = "the array is nearly full, and snapshots hold "

// HideSnapshotNames takes out of a status the advice on which snapshot to delete.
func (s *Status) HideSnapshotNames() {
	for i, note := range s.Notes {
		if strings.HasPrefix(note, nearlyFullNote) {
			s.Notes[i], _, _ = strings.Cut(note, ";")
		}
	}
}

// adviseDeletion names the snapshot that holds the most by itself. If that is little, most is
// held by several together, and comes back with the last of those: so it names the oldest.
func adviseDeletion(tx *metadata.Tx, held metadata.Holdings) string {
	var oldest, largest metadata.SnapshotInfo
	for s := range tx.Snapshots(0) {
		if oldest.ID == 0 {
			oldest = s
		}
		if held.Unique[s.ID] > held.Unique[largest.ID] {
			largest = s
		}
	}
	size := func(n int64) string { return humanize.IBytes(uint64(n)) }
	fact := nearlyFullNote + size(held.Total)
	if unique := held.Unique[largest.ID]; unique > held.Total/10 {
		return fmt.Sprintf("%s; sxfs snapshot delete of %s would free %s", fact, strconv.Quote(largest.Name), size(unique))
	}
	return fmt.Sprintf("%s, most of it together; use sxfs snapshot delete on the oldest first, which is %s", fact, strconv.Quote(oldest.Name))
}
