package core

import (
	"context"
	"sync"
	"syscall"

	"sxfs/metadata"
)

// The files of snapshots are read as live ones are, under inode numbers of their own. Their
// directory has no entry in the top one, so no listing has it, and an entry of its name hides it.

// changeable returns an inode that is not part of a snapshot.
func changeable(tx *metadata.Tx, ino Ino) (Inode, error) {
	if ino.InSnapshot() {
		return Inode{}, syscall.EROFS
	}
	return inode(tx, ino)
}

// SnapshotDirName is the name under which the top directory has the snapshots.
func (f *FS) SnapshotDirName() string { return f.snapshotDir }

// namesSnapshotDir tells whether a name that has no entry leads to the snapshots.
func namesSnapshotDir(tx *metadata.Tx, dir Ino, name string) bool {
	if dir != metadata.Root || name != tx.SnapshotDirName() {
		return false
	}
	_, exists := tx.Inode(metadata.SnapshotDir)
	return exists
}

// noEntry is the error for taking away a name that has no entry.
func noEntry(tx *metadata.Tx, dir Ino, name string) error {
	if namesSnapshotDir(tx, dir, name) {
		return syscall.EROFS
	}
	return syscall.ENOENT
}

// Disarm is for a mount that honours set-id bits or devices. From then on the files of snapshots
// are shown without set-id bits, capabilities and device numbers: a flaw in a program
// or a permission cannot be mended there.
func (f *FS) Disarm() { f.disarmed.Store(true) }

func (f *FS) disarms(ino Ino) bool { return ino.InSnapshot() && f.disarmed.Load() }

// shown returns an inode as callers are to see it.
func (f *FS) shown(n Inode) Inode {
	if f.disarms(n.Ino) && !isDir(n.Mode) {
		n.Mode, n.Device = n.Mode&^(syscall.S_ISUID|syscall.S_ISGID), 0
	}
	return n
}

// HeldInSnapshots lists the inodes of snapshots to which the caller has references.
func (f *FS) HeldInSnapshots() (held []Ino) {
	f.references.mu.Lock()
	defer f.references.mu.Unlock()
	for ino := range f.references.counts {
		if ino.InSnapshot() {
			held = append(held, ino)
		}
	}
	return held
}

// The purger frees what only deleted snapshots held. Any number of callers share its work.
type purger struct {
	mu    sync.Mutex
	place metadata.Purge
}

// StartPurging has the background work look for deleted snapshots.
func (f *FS) StartPurging() { f.sweeper.add() }

// Purge returns once what only deleted snapshots held is gone. It needs no room. progress,
// which may be nil, is told how many records have been looked at since the call.
func (f *FS) Purge(ctx context.Context, progress func(records int64)) error {
	start, more, err := f.purgeStep(0)
	for visited := start; more && err == nil; visited, more, err = f.purgeStep(extentsPerStep) {
		if progress != nil {
			progress(visited - start)
		}
		if err := ctx.Err(); err != nil {
			return err
		}
	}
	return err
}

// purgeStep looks at some records, and tells how many that makes since the mount.
func (f *FS) purgeStep(limit int) (visited int64, more bool, err error) {
	f.purger.mu.Lock()
	defer f.purger.mu.Unlock()
	place := f.purger.place
	err = f.array.View(func(tx *metadata.Tx) error { more = tx.Purging(); return nil })
	if err == nil && more && limit > 0 {
		err = f.array.Update(func(tx *metadata.Tx) error {
			place = tx.Purge(place, limit)
			more = tx.Purging()
			return nil
		})
	}
	if err == nil {
		f.purger.place = place
	}
	return place.Visited, more, err
}
