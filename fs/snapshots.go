package fs

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"sxfs/fs/internal/core"
	"sxfs/fs/internal/snapshots"
	"sxfs/metadata"
	"sxfs/raid"
)

// Both ends of the requests about snapshots.

type (
	// A Snapshot is as the list of them has it.
	Snapshot = snapshots.Listed
	// A SnapshotList describes all snapshots of a mount, and its schedule.
	SnapshotList = snapshots.List
	// A ScheduleChange sets the counts that are not nil, and leaves the others.
	ScheduleChange = snapshots.ScheduleChange
)

// CheckSnapshotName refuses a name that a snapshot, or the directory of them all, cannot have.
func CheckSnapshotName(name string) error { return snapshots.CheckName(name) }

// A SnapshotChange is what taking a snapshot or setting the schedule did.
type SnapshotChange struct {
	// Name and Created are those of the new snapshot, if one was asked for.
	Name    string    `json:"name,omitempty"`
	Created time.Time `json:"created,omitzero"`
	// Schedule is the new one, if it was set.
	Schedule metadata.Schedule `json:"schedule"`
	Place    snapshots.Place   `json:"place"`
	// FeatureAdded is set, even after an error, if earlier releases refuse the array from now on.
	FeatureAdded bool `json:"feature_added"`
}

type snapshotRequest struct {
	Name     string         `json:"name,omitempty"`  // to create, or the older one to compare
	Later    string         `json:"later,omitempty"` // the other one
	Names    []string       `json:"names,omitempty"` // to delete
	Schedule ScheduleChange `json:"schedule,omitzero"`
}

type snapshotReply struct {
	Change SnapshotChange    `json:"change,omitzero"`
	List   SnapshotList      `json:"list,omitzero"`
	Diff   []metadata.Change `json:"diff,omitempty"`
	Armed  bool              `json:"armed,omitempty"` // see disarm
}

// CreateSnapshot durably takes a snapshot of all that has been written. With no name, it is named by the time.
func (c *Client) CreateSnapshot(name string) (SnapshotChange, error) {
	last, err := c.changeSnapshots(commandCreateSnapshot, snapshotRequest{Name: name})
	return last.Change, err
}

// DeleteSnapshots durably deletes all of some snapshots, or none. Their room comes back in the background.
func (c *Client) DeleteSnapshots(names []string) error {
	_, err := c.changeSnapshots(commandDeleteSnapshots, snapshotRequest{Names: names})
	return err
}

// AwaitSnapshotRoom returns once the room of deleted snapshots is free. Its progress counts records.
func (c *Client) AwaitSnapshotRoom(ctx context.Context, progress func(raid.Progress)) error {
	_, err := c.call(ctx, request{Command: commandAwaitRoom}, progress)
	return err
}

// KeepSnapshots durably changes the schedule.
func (c *Client) KeepSnapshots(change ScheduleChange) (SnapshotChange, error) {
	last, err := c.changeSnapshots(commandKeepSnapshots, snapshotRequest{Schedule: change})
	return last.Change, err
}

// Snapshots lists the snapshots, oldest first.
func (c *Client) Snapshots() (SnapshotList, error) {
	last, err := c.askSnapshots(commandListSnapshots, snapshotRequest{})
	return last.List, err
}

// DiffSnapshots lists what changed from one snapshot to a later one, or with no name to the live files.
func (c *Client) DiffSnapshots(old, later string) ([]metadata.Change, error) {
	last, err := c.askSnapshots(commandDiffSnapshots, snapshotRequest{Name: old, Later: later})
	return last.Diff, err
}

func (c *Client) changeSnapshots(what command, req snapshotRequest) (snapshotReply, error) {
	if c.mount.flags()&unix.MS_RDONLY != 0 {
		return snapshotReply{}, fmt.Errorf("%s is mounted read-only, so its snapshots stay as they are; mount it writable first", c.mount.Mountpoint)
	}
	return c.askSnapshots(what, req)
}

func (c *Client) askSnapshots(what command, req snapshotRequest) (snapshotReply, error) {
	last, err := c.call(context.Background(), request{Command: what, Snapshot: req}, nil)
	return last.Snapshot, err
}

// answerSnapshots carries out a request about snapshots. It logs no name, since those may be secret.
func (s *Server) answerSnapshots(ctx context.Context, req request, progress func(raid.Progress)) (r snapshotReply, err error) {
	switch args := req.Snapshot; req.Command {
	case commandCreateSnapshot:
		var c snapshots.Created
		c, err = s.snapshots.Create(args.Name, false)
		r.Change = SnapshotChange{Name: c.Name, Created: c.Created, FeatureAdded: c.FeatureAdded}
		if err == nil {
			s.log.Info("snapshot taken", "snapshot", c.ID)
			r.Change.Place, err = s.snapshots.Place()
		}
	case commandKeepSnapshots:
		r.Change.Schedule, r.Change.FeatureAdded, err = s.schedule.Set(args.Schedule)
		if err == nil {
			r.Change.Place, err = s.snapshots.Place()
		}
	case commandDeleteSnapshots:
		err = s.snapshots.Delete(args.Names...)
		if err == nil {
			s.log.Info("snapshots deleted", "count", len(args.Names))
		}
	case commandAwaitRoom:
		err = s.snapshots.AwaitRoom(ctx, progress)
		if err != nil && ctx.Err() != nil {
			err = errUnmounting
		}
	case commandListSnapshots:
		r.List, err = s.snapshots.List()
	case commandDiffSnapshots:
		r.Diff, err = s.snapshots.Diff(args.Name, args.Later)
	case commandDisarm:
		r.Armed = s.disarm()
	}
	return r, err
}

// followSchedule lasts until the unmount begins.
func (s *Server) followSchedule() {
	for ticks := time.Tick(snapshots.TickInterval); ; {
		if s.admin.use(func() error { s.schedule.Tick(); return nil }) != nil {
			return
		}
		select {
		case <-ticks:
		case <-s.admin.jobs.Done():
			return
		}
	}
}

// kernelCache is a mount's [snapshots.Cache]. It may be used during an unmount and after it.
type kernelCache struct {
	mu       sync.RWMutex
	kernel   *connection // nil once it is closed
	readOnly atomic.Bool // as the mount table last had it
}

// use calls f with the connection, unless that is ending.
func (k *kernelCache) use(f func(*connection)) {
	k.mu.RLock()
	defer k.mu.RUnlock()
	if k.kernel != nil {
		f(k.kernel)
	}
}

// close waits for those who use the connection, and lets in no others.
func (k *kernelCache) close() {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.kernel = nil
}

func (k *kernelCache) Flush() (err error) {
	k.use(func(kernel *connection) { err = kernel.pages.FlushWriters() })
	return err
}

func (k *kernelCache) Expire(ino core.Ino) {
	k.use(func(kernel *connection) { kernel.channel.ExpirePages(uint64(ino)) })
}

// isReadOnly tells whether the kernel refuses changes, as it does after a remount too.
func (k *kernelCache) isReadOnly() bool {
	k.use(func(kernel *connection) {
		if mounts, err := mountsOf(kernel.source); err == nil && len(mounts) > 0 { // or the last answer stands
			k.readOnly.Store(slices.Contains(strings.Split(mounts[0].VFSOptions, ","), "ro"))
		}
	})
	return k.readOnly.Load()
}
