package simulator

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"syscall"

	"sxfs/fs/internal/core"
	"sxfs/fs/internal/snapshots"
	"sxfs/metadata"
	"sxfs/raid"
)

const mostSnapshots = 3

// noCache stands for a kernel that caches nothing.
type noCache struct{}

func (noCache) Flush() error    { return nil }
func (noCache) Expire(core.Ino) {}

func (m *mount) snapshots() *snapshots.Manager {
	return snapshots.New(m.array, m.fs, noCache{}, m.Host.Date)
}

func (m model) snapshotNames() []string { return slices.Sorted(maps.Keys(m.snapshots)) }

// observeSnapshots adds the snapshots to what was found of the live files.
func observeSnapshots(fs *core.FS, found *model) (unreadable, err error) {
	tops := make(map[string]core.Ino)
	err = fs.ReadDir(metadata.SnapshotDir, 2, false, func(e metadata.Entry, _ *core.Inode) bool { tops[e.Name] = e.Ino; return true })
	if err == syscall.ESTALE { // there have never been any
		return nil, nil
	}
	found.snapshots = make(map[string]model)
	for _, name := range slices.Sorted(maps.Keys(tops)) {
		tree, lost, treeErr := observeTree(fs, tops[name])
		found.snapshots[name], unreadable, err = tree, errors.Join(unreadable, lost), errors.Join(err, treeErr)
	}
	return unreadable, err
}

// operateDurably is operate for what commits by itself. The new state is in the history
// before the call, since a power cut during it may find that.
func (w *world) operateDurably(what string, do func() error, happened func() bool, change func(model)) {
	w.say("%s", what)
	next := w.model().clone()
	change(next)
	w.history = append(w.history, next)
	err := do()
	if err == nil {
		w.acked = len(w.history) - 1
		return
	}
	if w.say("  %v", err); !errors.Is(err, syscall.ENOSPC) && !w.excuses(err) {
		violate("%s: %v", what, err)
	}
	if !happened() {
		w.history = w.history[:len(w.history)-1]
	}
}

func (w *world) hasSnapshot(name string) bool {
	n, err := w.fs.Lookup(metadata.SnapshotDir, name)
	if err == nil {
		w.fs.Forget(n.Ino, 1)
	}
	return err == nil
}

func (w *world) takeSnapshot() {
	if len(w.model().snapshots) == mostSnapshots {
		w.deleteSnapshot()
		return
	}
	name := fmt.Sprint("s", len(w.history))
	w.stats.add("snapshots taken")
	w.operateDurably("take snapshot "+name, func() error {
		_, err := w.snapshots().Create(name, false)
		return err
	}, func() bool { return w.hasSnapshot(name) }, func(m model) {
		m.snapshots[name] = model{names: maps.Clone(m.names), files: maps.Clone(m.files)}
	})
}

// deleteSnapshot often leaves the purging for later, and so for a crash to interrupt.
func (w *world) deleteSnapshot() {
	if len(w.model().snapshots) > 0 {
		w.deleteSnapshots(pickSome(w.rng, w.model().snapshotNames(), 1+w.rng.IntN(2)))
	}
	if w.rng.IntN(2) == 0 {
		w.purge()
	}
}

// deleteSnapshots must work however full the array is, unless the stores under it are full too.
func (w *world) deleteSnapshots(names []string) {
	w.stats.add("snapshots deleted")
	w.operateDurably("delete snapshots "+strings.Join(names, " "), func() error {
		err := w.snapshots().Delete(names...)
		if errors.Is(err, syscall.ENOSPC) && !w.storesAreFull() && !w.outage {
			violate("no room to delete a snapshot: %v", err)
		}
		return err
	}, func() bool { return !w.hasSnapshot(names[0]) }, func(m model) {
		maps.DeleteFunc(m.snapshots, func(name string, _ model) bool { return slices.Contains(names, name) })
	})
}

func (w *world) purge() {
	w.say("purge")
	if err := w.snapshots().AwaitRoom(context.Background(), func(raid.Progress) {}); !w.excuses(err) {
		w.tolerate(err, "purge")
	}
}

// dropSnapshots is what an owner does who wants the room of deleted files.
func (w *world) dropSnapshots() {
	if names := w.model().snapshotNames(); len(names) > 0 {
		w.deleteSnapshots(names)
	}
	w.purge()
}

// restore copies some of a file in a snapshot over a live one.
func (w *world) restore() {
	if len(w.model().snapshots) == 0 {
		return
	}
	name := pick(w.rng, w.model().snapshotNames())
	past := w.model().snapshots[name]
	if len(past.inodes(false)) == 0 {
		return
	}
	top, err := w.fs.Lookup(metadata.SnapshotDir, name)
	must(err, "look up a snapshot")
	w.fs.Forget(top.Ino, 1)
	ino := pick(w.rng, past.inodes(false))
	offset, length := w.someRange()
	w.copyRange(top.Ino-metadata.Root+ino, past.files[ino].data, w.someFile(), offset, length)
}
