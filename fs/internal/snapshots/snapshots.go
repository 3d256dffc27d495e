// Package snapshots takes, lists, compares and deletes the snapshots of a filesystem.
// What they consist of is up to package metadata, and their files are read through package core.
package snapshots

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"sxfs/fs/internal/core"
	"sxfs/metadata"
	"sxfs/raid"
)

// Cache is the kernel's cache of a mount.
type Cache interface {
	// Flush returns once the filesystem has all that programs have written.
	Flush() error
	// Expire has the kernel forget what it knows of an inode, pages included.
	Expire(ino core.Ino)
}

// A Manager is safe for concurrent use.
type Manager struct {
	array *raid.Array
	fs    *core.FS
	cache Cache
	now   func() time.Time

	creating sync.Mutex
}

// New returns the manager of a filesystem's snapshots.
func New(array *raid.Array, fs *core.FS, cache Cache, now func() time.Time) *Manager {
	return &Manager{array: array, fs: fs, cache: cache, now: now}
}

// defaultName is what Samba's shadow_copy2 expects.
func defaultName(t time.Time) string { return t.UTC().Format("@GMT-2006.01.02-15.04.05") }

// CheckName refuses a name that a directory cannot have, and so no snapshot either.
func CheckName(name string) error {
	switch {
	case name == "":
		return errors.New("the name is empty")
	case name == "." || name == "..":
		return fmt.Errorf("%q cannot be the name of a directory", name)
	case strings.ContainsAny(name, "/\x00"):
		return fmt.Errorf("%q has a slash or a NUL, so it cannot be the name of a directory", name)
	case len(name) > core.MaxName:
		return fmt.Errorf("the name is too long with %d bytes; use at most %d", len(name), core.MaxName)
	}
	return nil
}

// Created is what Create did.
type Created struct {
	metadata.SnapshotInfo
	// FeatureAdded is set if the array has just become one that earlier releases refuse.
	FeatureAdded bool
}

// Create takes a snapshot of all that has been written, and makes it durable. With no
// name, it is named by the time. FeatureAdded is right after an error too.
func (m *Manager) Create(name string, scheduled bool) (c Created, err error) {
	if err := CheckName(name); err != nil && name != "" {
		return c, err
	}
	m.creating.Lock()
	defer m.creating.Unlock()
	if err := m.array.Writable(); err != nil {
		return c, fmt.Errorf("no snapshot can be taken: %w", err)
	}
	if err := m.cache.Flush(); err != nil {
		return c, fmt.Errorf("no snapshot was taken, since it would lack what the kernel has cached: %w", err)
	}
	if err := m.fs.Sweep(); err != nil { // or it would hold the bytes of files that it does not show
		return c, err
	}
	c.Name, c.Scheduled = name, scheduled
	c.FeatureAdded, err = m.array.AllowSnapshots()
	if err != nil {
		return c, err
	}
	err = m.array.TakeSnapshot(func(tx *metadata.Tx) (err error) {
		c.Created = m.now()
		if name == "" {
			c.Name = freeName(tx, c.Created)
		} else if _, taken := tx.SnapshotNamed(name); taken {
			return fmt.Errorf("there is a snapshot named %q already; choose another name, or delete that one", name)
		}
		c.ID, err = tx.AddSnapshot(c.SnapshotInfo)
		return err
	})
	return c, err
}

// freeName is the default name of a time, or of the first second after it that has no snapshot.
func freeName(tx *metadata.Tx, t time.Time) string {
	for ; ; t = t.Add(time.Second) {
		if _, taken := tx.SnapshotNamed(defaultName(t)); !taken {
			return defaultName(t)
		}
	}
}

func find(tx *metadata.Tx, name string) (metadata.SnapshotInfo, error) {
	s, ok := tx.SnapshotNamed(name)
	if !ok {
		return s, fmt.Errorf("there is no snapshot named %q; sxfs snapshot list shows those that there are", name)
	}
	return s, nil
}

// Delete durably ends some snapshots, all or none. Their room comes back in the background.
func (m *Manager) Delete(names ...string) error {
	if err := m.array.Writable(); err != nil {
		return fmt.Errorf("no snapshot can be deleted: %w", err)
	}
	return m.delete(func(tx *metadata.Tx) (chosen []metadata.SnapshotInfo, _ error) {
		for _, name := range slices.Compact(slices.Sorted(slices.Values(names))) {
			s, err := find(tx, name)
			if err != nil {
				return nil, fmt.Errorf("nothing was deleted: %w", err)
			}
			chosen = append(chosen, s)
		}
		return chosen, nil
	})
}

func (m *Manager) delete(choose func(*metadata.Tx) ([]metadata.SnapshotInfo, error)) error {
	deleted := make(map[metadata.SnapshotID]bool)
	err := m.array.Update(func(tx *metadata.Tx) error {
		chosen, err := choose(tx)
		for _, s := range chosen {
			tx.DeleteSnapshot(s, m.now())
			deleted[s.ID] = true
		}
		return err
	})
	if err != nil {
		return err
	}
	err = m.array.Commit() // meanwhile the reads end for which Expire would have to wait
	for _, ino := range m.fs.HeldInSnapshots() {
		if deleted[ino.Snapshot()] {
			m.cache.Expire(ino)
		}
	}
	m.fs.StartPurging()
	return err
}

// AwaitRoom returns once the room of the deleted snapshots is free. Its progress counts records.
func (m *Manager) AwaitRoom(ctx context.Context, progress func(raid.Progress)) error {
	var total int64
	if err := m.array.ViewFrozen(func(tx *metadata.Tx) error { total = tx.Unpurged(); return nil }); err != nil {
		return err
	}
	err := m.fs.Purge(ctx, func(records int64) { progress(raid.Progress{Done: min(records, total), Total: total}) })
	if err != nil {
		return err
	}
	return m.array.Commit()
}

// A Place is where the snapshots appear.
type Place struct {
	// Directory is a name in the top directory.
	Directory string `json:"directory"`
	// Hidden is set if the user has an entry of that name.
	Hidden bool `json:"hidden"`
}

func placeOf(tx *metadata.Tx) Place {
	_, hidden := tx.Entry(metadata.Root, tx.SnapshotDirName())
	return Place{tx.SnapshotDirName(), hidden}
}

// Place tells where the snapshots appear.
func (m *Manager) Place() (p Place, err error) {
	err = m.array.View(func(tx *metadata.Tx) error { p = placeOf(tx); return nil })
	return p, err
}

// A List describes the snapshots, oldest first.
type List struct {
	Snapshots []Listed `json:"snapshots"`
	// Bytes is what deleting them all would free.
	Bytes    int64             `json:"snapshot_bytes"`
	Schedule metadata.Schedule `json:"schedule"`
	Place
}

// A Listed snapshot comes with the bytes that deleting it alone would free.
type Listed struct {
	Name        string    `json:"name"`
	Created     time.Time `json:"created"`
	Scheduled   bool      `json:"scheduled"`
	UniqueBytes int64     `json:"unique_bytes"`
}

// List describes the snapshots and the schedule.
func (m *Manager) List() (list List, err error) {
	if m.array.Writable() == nil {
		if err := m.fs.Sweep(); err != nil { // so that what was just deleted counts
			return list, err
		}
	}
	err = m.array.ViewFrozen(func(tx *metadata.Tx) error {
		held := tx.Holdings()
		list = List{Snapshots: []Listed{}, Bytes: held.Total, Schedule: tx.Schedule(), Place: placeOf(tx)}
		for s := range tx.Snapshots(0) {
			list.Snapshots = append(list.Snapshots, Listed{s.Name, s.Created, s.Scheduled, held.Unique[s.ID]})
		}
		return nil
	})
	return list, err
}

// Diff lists what changed from one snapshot to a later one, or with no name to the live files.
func (m *Manager) Diff(oldName, newName string) (changes []metadata.Change, err error) {
	if newName == "" {
		if err := m.cache.Flush(); err != nil {
			return nil, err
		}
	}
	err = m.array.ViewFrozen(func(tx *metadata.Tx) error {
		var later metadata.SnapshotInfo
		old, err := find(tx, oldName)
		if err == nil && newName != "" {
			later, err = find(tx, newName)
		}
		switch {
		case err != nil:
			return err
		case newName != "" && later.ID < old.ID:
			return fmt.Errorf("snapshot %q is older than %q; name the older one first", newName, oldName)
		}
		changes = tx.Diff(old.ID, later.ID)
		return nil
	})
	return changes, err
}
