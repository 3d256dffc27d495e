package core

import (
	"context"
	"math"
	"sync"
	"time"

	"sxfs/metadata"
)

// references count how often each inode was handed to the caller and not yet
// forgotten. A file with no links lives on while it has references.
type references struct {
	mu     sync.Mutex
	counts map[Ino]uint64
}

// add must be called in the transaction that found the inode.
func (r *references) add(ino Ino) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.counts[ino]++
}

// unlinkedFlag marks, in its count, an inode that has lost its last link.
const unlinkedFlag = 1 << 63

// unlinked notes that an inode has no links, and tells whether it is in use.
func (r *references) unlinked(ino Ino) (held bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	_, held = r.counts[ino]
	if held {
		r.counts[ino] |= unlinkedFlag
	}
	return held
}

// drop tells whether those were the last references to an unlinked inode.
func (r *references) drop(ino Ino, count uint64) (dead bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	had := r.counts[ino]
	if had&^unlinkedFlag > count {
		r.counts[ino] -= count
		return false
	}
	delete(r.counts, ino)
	return had&unlinkedFlag != 0
}

func (r *references) clear() {
	r.mu.Lock()
	defer r.mu.Unlock()
	clear(r.counts)
}

// Forget gives back references that Lookup, Make, Link or ReadDir took. It does
// not block.
func (f *FS) Forget(ino Ino, count uint64) {
	if f.references.drop(ino, count) {
		f.sweeper.add(ino)
	}
}

const sweepAgainAfter = 10 * time.Second

// The sweeper deletes orphans. Their records outlast a crash, so its queue need not.
type sweeper struct {
	running sync.Mutex
	wake    chan struct{}

	mu    sync.Mutex
	queue []Ino
}

func (s *sweeper) add(inos ...Ino) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.queue = append(s.queue, inos...)
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

func (s *sweeper) next() (ino Ino, ok bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.queue) == 0 {
		return 0, false
	}
	ino, s.queue = s.queue[0], s.queue[1:]
	return ino, true
}

func (f *FS) findOrphans() error {
	return f.array.View(func(tx *metadata.Tx) error {
		f.sweeper.add(tx.Orphans(0, math.MaxInt)...)
		return nil
	})
}

func (f *FS) sweepInBackground(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-f.sweeper.wake:
			if err := f.tidy(ctx); err != nil {
				f.log.Warn("deleted files keep their space for now", "error", err)
				select {
				case <-ctx.Done():
				case <-time.After(sweepAgainAfter):
				}
			}
		}
	}
}

// tidy sweeps, and purges a little. It has itself called again if there is more to purge.
func (f *FS) tidy(ctx context.Context) error {
	if err := f.sweep(ctx); err != nil {
		return err
	}
	_, more, err := f.purgeStep(extentsPerStep)
	if more || err != nil {
		f.StartPurging()
	}
	return err
}

// Sweep returns once the files that were deleted and forgotten are gone.
func (f *FS) Sweep() error { return f.sweep(context.Background()) }

func (f *FS) sweep(ctx context.Context) error {
	f.sweeper.running.Lock()
	defer f.sweeper.running.Unlock()
	for ctx.Err() == nil {
		ino, ok := f.sweeper.next()
		if !ok {
			break
		}
		if err := f.finish(ctx, ino); err != nil {
			f.sweeper.add(ino)
			return err
		}
	}
	return nil
}

// finish removes, step by step, the extents that an orphan no longer has a use
// for, and then its xattrs and the inode too if it is dead.
func (f *FS) finish(ctx context.Context, ino Ino) error {
	// Going on from the last step avoids walking over what it deleted. Nothing
	// can put extents back there, since a file being trimmed takes no writes.
	var reached int64
	for done := false; !done && ctx.Err() == nil; {
		err := f.array.Update(func(tx *metadata.Tx) error {
			n, exists := tx.Inode(ino)
			dead := n.Links == 0 && !f.references.unlinked(ino)
			done = !exists || !dead && !n.Trimming
			if done {
				return nil
			}
			if dead {
				n.Size = 0
			}
			if reached > n.Size {
				reached = trim(tx, &n, reached)
			}
			if reached <= n.Size || !n.Trimming { // in the end, from the start: it may have shrunk again
				reached = trim(tx, &n, n.Size)
			}
			done = !n.Trimming && (!dead || tx.TrimXattrs(&n, xattrBytesPerStep))
			if done && dead {
				tx.DeleteInode(&n)
			} else {
				tx.PutInode(&n)
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// trim removes one step's worth of extents from an offset on, and notes in n
// whether there may be more. It returns the offset that it reached.
func trim(tx *metadata.Tx, n *Inode, from int64) int64 {
	removed, reached := int64(0), int64(math.MaxInt64)
	if n.Stored > 0 {
		removed, reached = tx.Unmap(n.Ino, from, math.MaxInt64, extentsPerStep)
	}
	n.Stored -= removed
	n.Trimming = reached < math.MaxInt64
	return reached
}
