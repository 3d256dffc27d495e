package raid

import (
	"context"
	"errors"
	"fmt"
	"syscall"
	"time"

	"sxfs/metadata"
	"sxfs/raid/internal/mover"
)

// A DefragStep says what one call of Defragment did.
type DefragStep struct {
	// Next is the offset to go on from, or 0 at the end of the file.
	Next       int64 `json:"next"`
	BytesMoved int64 `json:"bytes_moved"`
}

// leastScattered is a size below which no file is put in order.
const leastScattered = 128 << 10

// Defragment brings some of a file, from an offset on, to the present compression, or else puts
// it in order if it is scattered. Shared bytes stay shared, and no time changes. If users were
// active meanwhile, it rests for as long as it worked, or until ctx ends.
func (a *Array) Defragment(ctx context.Context, inode uint64, from int64) (DefragStep, error) {
	if from < 0 {
		return DefragStep{}, fmt.Errorf("the offset %d: %w", from, syscall.EINVAL)
	}
	ino, small := metadata.Ino(inode), false
	err := errors.Join(a.Writable(), a.View(func(tx *metadata.Tx) error {
		n, _ := tx.Inode(ino)
		small = n.Stored < leastScattered && !a.host.Small()
		return nil
	}))
	if err != nil {
		return DefragStep{}, err
	}
	converted, err := a.convert(ctx, ino, from)
	if err != nil || small || converted.BytesMoved > 0 { // which are in order now
		return converted, err
	}
	if from == 0 { // so that what was just written is on the disks, and can be moved
		if err := a.Commit(); err != nil {
			return DefragStep{}, err
		}
	}
	next, moved, err := a.mover.Defragment(ctx, ino, from)
	if next == 0 || converted.Next != 0 && converted.Next < next {
		next = converted.Next
	}
	return DefragStep{next, moved}, err
}

// convert has the cleaner make room if there is none.
func (a *Array) convert(ctx context.Context, ino metadata.Ino, from int64) (step DefragStep, err error) {
	defer a.walker.Pace(ctx, time.Second)()
	for more := true; ; {
		next, moved, err := a.compressor.Convert(ino, from)
		from, step = next, DefragStep{next, step.BytesMoved + moved}
		if !more && moved == 0 || !errors.Is(err, syscall.ENOSPC) {
			return step, err
		}
		more, err = a.mover.Reclaim(mover.NoDisk)
		if err != nil {
			return step, err
		}
	}
}
