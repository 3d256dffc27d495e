package fs

import (
	"errors"
	"fmt"
	"net"

	"golang.org/x/sys/unix"

	"sxfs/raid"
)

// The admin socket is an abstract Unix socket, named by the mount's source in
// the mount table. Abstract sockets have no permissions, so each end checks
// who the other is: other users than root and the owner get only the status.
// A connection carries one exchange of JSON objects:
//
//	server  an empty reply, or a refusal
//	client  a request
//	server  for a job, any number of replies with progress
//	server  a last reply without progress

const maxRequestBytes = 1 << 20

type command string

const (
	commandStatus      command = "status"
	commandScrub       command = "scrub"
	commandPauseScrub  command = "pause_scrub"
	commandResumeScrub command = "resume_scrub"
	commandCancelScrub command = "cancel_scrub"
	commandCheck       command = "check"
	commandMap         command = "map"
	commandDefrag      command = "defrag"
	commandRebuild     command = "rebuild"
	commandAdd         command = "add"
	commandRemove      command = "remove"
	commandReplace     command = "replace"
	commandReshape     command = "reshape"
	commandCancel      command = "cancel"
	commandPlanReshape command = "plan_reshape"
	commandRename      command = "rename"
	commandFindKey     command = "find_key"
	commandAddKey      command = "add_key"
	commandRemoveKey   command = "remove_key"
	commandCompress    command = "compress"
	commandCommit      command = "commit"
	commandWritable    command = "writable"
	commandUnmount     command = "unmount"

	commandCreateSnapshot  command = "create_snapshot"
	commandListSnapshots   command = "list_snapshots"
	commandDeleteSnapshots command = "delete_snapshots"
	commandAwaitRoom       command = "await_snapshot_room"
	commandDiffSnapshots   command = "diff_snapshots"
	commandKeepSnapshots   command = "keep_snapshots"
	commandDisarm          command = "disarm_snapshots"
)

type request struct {
	Command     command             `json:"command"`
	Onto        []string            `json:"onto,omitempty"` // new disks, for rebuild, add and replace
	Old         string              `json:"old,omitempty"`  // a path or an id, for remove and replace
	Add         raid.AddOptions     `json:"add,omitzero"`   // for add and replace, and its Force for rebuild
	Reshape     raid.ReshapeOptions `json:"reshape,omitzero"`
	Name        string              `json:"name,omitempty"`        // for rename
	Compression string              `json:"compression,omitempty"` // for compress
	Inode       uint64              `json:"inode,omitempty"`       // for map and defrag
	From        int64               `json:"from,omitempty"`
	Key         *raid.Key           `json:"key,omitempty"`   // for find_key and add_key
	Slot        *int                `json:"slot,omitempty"`  // for remove_key
	Force       bool                `json:"force,omitempty"` // for unmount

	Snapshot snapshotRequest `json:"snapshot,omitzero"`
}

type reply struct {
	Progress     *raid.Progress     `json:"progress,omitempty"`
	Status       raid.Status        `json:"status,omitzero"`
	Scrub        raid.ScrubReport   `json:"scrub,omitzero"`
	Rebuild      raid.RebuildReport `json:"rebuild,omitzero"` // of any job that moves data
	Check        raid.CheckReport   `json:"check,omitzero"`
	Map          []raid.FileStripe  `json:"map,omitempty"`
	Defrag       raid.DefragStep    `json:"defrag,omitzero"`
	Planned      raid.Created       `json:"planned,omitzero"`
	Slot         int                `json:"slot,omitempty"`  // of add_key
	Slots        []int              `json:"slots,omitempty"` // of find_key
	Snapshot     snapshotReply      `json:"snapshot,omitzero"`
	FeatureAdded bool               `json:"feature_added,omitempty"` // of compress
	Reopening    bool               `json:"reopening,omitempty"`     // of writable: the mount has ended, and another follows
	Error        *remoteError       `json:"error,omitempty"`
}

// errorClasses are the errors that errors.Is still finds on the client's side.
var errorClasses = map[string]error{
	"bad_layout":    raid.ErrBadLayout,
	"data_lost":     raid.ErrDataLost,
	"too_few_disks": raid.ErrTooFewDisks,
}

// A remoteError is an error in the form that crosses the socket.
type remoteError struct {
	Message string   `json:"message"`
	Classes []string `json:"classes,omitempty"`
}

func toRemote(err error) *remoteError {
	if err == nil {
		return nil
	}
	remote := &remoteError{Message: err.Error()}
	for name, class := range errorClasses {
		if errors.Is(err, class) {
			remote.Classes = append(remote.Classes, name)
		}
	}
	return remote
}

func (e *remoteError) Error() string { return e.Message }

func (e *remoteError) Is(target error) bool {
	for _, name := range e.Classes {
		if errors.Is(errorClasses[name], target) {
			return true
		}
	}
	return false
}

func socketAddress(name string) *net.UnixAddr {
	return &net.UnixAddr{Net: "unix", Name: "@" + name}
}

// peer asks the kernel who is at the other end of conn.
func peer(conn *net.UnixConn) (*unix.Ucred, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	var who *unix.Ucred
	controlErr := raw.Control(func(fd uintptr) {
		who, err = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED)
	})
	if err := errors.Join(controlErr, err); err != nil {
		return nil, fmt.Errorf("identify the other end of the admin socket: %w", err)
	}
	return who, nil
}
