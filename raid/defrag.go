package raid

import (
	"context"
	"errors"
	"fmt"
	"syscall"

	"sxfs/metadata"
)

// A DefragStep says what one call of Defragment did.
type DefragStep struct {
	// Next is the offset to go on from, or 0 at the end of the file.
	Next       int64 `json:"next"`
	BytesMoved int64 `json:"bytes_moved"`
}

// Defragment puts some of a file in order, from an offset on, if it is scattered. Shared bytes
// stay shared, and no time changes. If users were active meanwhile, it rests for as long
// as it worked, or until ctx ends.
func (a *Array) Defragment(ctx context.Context, inode uint64, from int64) (DefragStep, error) {
	if from < 0 {
		return DefragStep{}, fmt.Errorf("the offset %d: %w", from, syscall.EINVAL)
	}
	if from == 0 { // so that what was just written is on the disks, and can be moved
		if err := errors.Join(a.Writable(), a.Commit()); err != nil {
			return DefragStep{}, err
		}
	}
	next, moved, err := a.mover.Defragment(ctx, metadata.Ino(inode), from)
	return DefragStep{next, moved}, err
}
