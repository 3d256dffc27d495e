package metadata

import (
	"errors"
	"fmt"
	"iter"
	"slices"
	"syscall"
	"time"
)

// A SnapshotID is the number of a snapshot of the file tree. They rise from 1, and none is used twice.
type SnapshotID uint64

// A SnapshotInfo describes a snapshot of the file tree.
type SnapshotInfo struct {
	ID        SnapshotID
	Name      string
	Created   time.Time
	Scheduled bool // the schedule took it, and may delete it
}

// maxSnapshots is how many there can be at a time.
const maxSnapshots = 10_000

// DefaultSnapshotDir is the name of SnapshotDir, unless the store is given another.
const DefaultSnapshotDir = ".snapshots"

// NameSnapshotDir gives SnapshotDir its name, before the store is used.
func (s *Store) NameSnapshotDir(name string) { s.snapshotDir = name }

// SnapshotDirName is the name of SnapshotDir in the top directory, which has no entry for it.
func (tx *Tx) SnapshotDirName() string { return tx.store.snapshotDir }

func (d *decoder) snapshot() SnapshotInfo {
	return SnapshotInfo{Created: d.time(), Scheduled: d.upTo(1) == 1, Name: string(d.remainder())}
}

// Snapshots yields the snapshots in order, from one on.
func (tx *Tx) Snapshots(from SnapshotID) iter.Seq[SnapshotInfo] {
	return func(yield func(SnapshotInfo) bool) {
		for key, value := range tx.scan(snapshotKind, makeKey(snapshotKind, uint64(from))) {
			s, ok := decode(tx, value, (*decoder).snapshot)
			s.ID = SnapshotID(tx.keyNumber(key, 0))
			if !ok || !yield(s) {
				return
			}
		}
	}
}

func (tx *Tx) snapshot(id SnapshotID) (SnapshotInfo, bool) {
	s, ok := decode(tx, tx.get(makeKey(snapshotKind, uint64(id))), (*decoder).snapshot)
	s.ID = id
	return s, ok
}

// SnapshotNamed looks up a snapshot.
func (tx *Tx) SnapshotNamed(name string) (SnapshotInfo, bool) {
	id, ok := decode(tx, tx.get(snapshotNameKind+name), (*decoder).snapshotID)
	if !ok {
		return SnapshotInfo{}, false
	}
	return tx.snapshot(id)
}

// SnapshotCount is how many snapshots there are.
func (tx *Tx) SnapshotCount() int { return len(tx.line.kept) }

// AddSnapshot takes a snapshot of the file tree as it is, and gives it its id. The name must be free.
func (tx *Tx) AddSnapshot(s SnapshotInfo) (SnapshotID, error) {
	switch {
	case len(tx.line.kept) >= maxSnapshots:
		return 0, fmt.Errorf("the array has %d snapshots, which is the most that it can have; delete some first", maxSnapshots)
	case tx.line.last >= maxSnapshotID || tx.LastNumber() >= 1<<inodeBits:
		return 0, errors.New("the array has used up its numbers for snapshots or for their files; copy the files to a new array")
	}
	id := tx.line.next()
	tx.line.last, tx.line.kept = id, append(slices.Clip(tx.line.kept), id)
	tx.line.touch(s.Created)
	tx.put(makeKey(snapshotKind, uint64(id)), append(appendNumbers(appendTime(newValue(), s.Created), flag(s.Scheduled)), s.Name...))
	tx.put(snapshotNameKind+s.Name, newValue(uint64(id)))
	return id, nil
}

// DeleteSnapshot ends a snapshot at once. What only it held stays until Purge has run.
func (tx *Tx) DeleteSnapshot(s SnapshotInfo, now time.Time) {
	tx.line.kept = slices.DeleteFunc(slices.Clone(tx.line.kept), func(id SnapshotID) bool { return id == s.ID })
	tx.line.touch(now)
	tx.put(makeKey(snapshotKind, uint64(s.ID)), nil)
	tx.put(snapshotNameKind+s.Name, nil)
	tx.put(makeKey(deletedKind, uint64(s.ID)), newValue())
}

// SkipSnapshotID is SkipNumbers for snapshots, of which at most one may be uncommitted.
func (tx *Tx) SkipSnapshotID() {
	tx.line.used, tx.line.last = true, min(tx.line.next(), maxSnapshotID)
}

// A Schedule says how many snapshots to keep of each period.
type Schedule struct {
	Hourly  int `json:"hourly"`
	Daily   int `json:"daily"`
	Weekly  int `json:"weekly"`
	Monthly int `json:"monthly"`
}

func (d *decoder) schedule() Schedule { return Schedule{d.int(), d.int(), d.int(), d.int()} }

// Schedule returns the array's schedule, which is zero if it has none.
func (tx *Tx) Schedule() Schedule {
	s, _ := decode(tx, tx.get(scheduleKind), (*decoder).schedule)
	return s
}

// PutSchedule replaces what Schedule returns.
func (tx *Tx) PutSchedule(s Schedule) {
	if s == (Schedule{}) {
		tx.put(scheduleKind, nil)
		return
	}
	tx.line.used = true
	tx.put(scheduleKind, newValue(uint64(s.Hourly), uint64(s.Daily), uint64(s.Weekly), uint64(s.Monthly)))
}

// snapshotDirInode makes up the inode of SnapshotDir, which exists once snapshots have been asked for.
func (tx *Tx) snapshotDirInode() (Inode, bool) {
	if !tx.line.used && len(tx.line.kept) == 0 {
		return Inode{Ino: SnapshotDir}, false
	}
	root, _ := tx.Inode(Root)
	changed := time.Unix(0, max(tx.line.changed, root.Born.UnixNano()))
	return Inode{
		Ino: SnapshotDir, Mode: syscall.S_IFDIR | 0o555, UID: root.UID, GID: root.GID, Parent: Root,
		Links: uint32(2 + len(tx.line.kept)), Entries: int64(len(tx.line.kept)), LastCookie: firstCookie + maxSnapshotID,
		Accessed: changed, Modified: changed, Changed: changed, Born: root.Born,
	}, true
}

// firstCookie is that of snapshot 0, if there were one. Those up to it are for "." and "..".
const firstCookie = 2

func (s SnapshotInfo) entry() Entry {
	return Entry{Name: s.Name, Ino: Root.in(s.ID), Type: syscall.S_IFDIR, Cookie: firstCookie + uint64(s.ID)}
}

func (tx *Tx) snapshotEntries(after uint64) iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		for s := range tx.Snapshots(SnapshotID(max(after, firstCookie) - firstCookie + 1)) {
			if !yield(s.entry()) {
				return
			}
		}
	}
}
