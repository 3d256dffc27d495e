// Package disk gives directories, image files and block devices one interface:
// a run of bytes that can be read, written and synced, and that can fail.
package disk

import "errors"

const (
	// BlockSize is the unit of I/O. Offsets, lengths and the addresses of
	// buffers are multiples of it.
	BlockSize = 4096
	// SlotSize is the unit of allocation: a header block and 240 more.
	SlotSize = 241 * BlockSize
)

var (
	// ErrAbsent means that a path leads to nothing, or to a directory that holds
	// no disk's files, as a bare mount point does.
	ErrAbsent = errors.New("no disk there")
	// ErrBusy means that another process, or the kernel, holds the disk.
	ErrBusy = errors.New("in use")
)

// A Disk is safe for concurrent use. A full backing store gives an error that
// matches syscall.ENOSPC.
type Disk interface {
	// Read fills p. Bytes never written, or discarded, have any value.
	Read(p []byte, offset int64) error
	// Write writes all of p, which is durable only after Sync.
	Write(p []byte, offset int64) error
	// Sync makes the finished writes durable, and then checks as Probe does.
	// After an error they must be counted as lost, whatever a later Sync says.
	Sync() error
	// Allocate makes sure that writes to a range will find room, without
	// changing its contents.
	Allocate(offset, length int64) error
	// Discard gives a range's room back, where the disk can.
	Discard(offset, length int64) error
	// Space tells how large the disk is, and what lies under it.
	Space() (Space, error)
	// Probe checks, without waking the disk, that its path still leads to it
	// and that no part of it is gone.
	Probe() error
	// Close releases the disk and its lock.
	Close() error
}

// Space describes a disk's size and backing store.
type Space struct {
	// Size is the disk's length. A directory is as long as its filesystem.
	Size int64
	// Directory is set for a disk that is a directory.
	Directory bool
	// Pool identifies the filesystem that Allocate draws on, and is the same for
	// disks that share one. It is zero for a block device.
	Pool uint64
	// Available is how many more bytes the pool can give, to all its disks together.
	Available int64
	// Held is how many bytes of the pool the disk has already.
	Held int64
}
