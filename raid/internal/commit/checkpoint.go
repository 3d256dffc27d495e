package commit

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"sxfs/metadata"
	"sxfs/raid/internal/catalog"
	"sxfs/raid/internal/ledger"
)

// A checkpoint is written in the background, from the state at one commit, while
// later commits go on. The functions that are not exported need the lock.
type checkpoint struct {
	*ledger.Checkpoint
	wait func()
	done atomic.Bool
	err  error
}

// checkpointSize bounds the size of a checkpoint of records of a size.
func (c *Committer) checkpointSize(records int64) int64 {
	return records + int64(c.catalog.Layout().Capacity)
}

// advanceCheckpoint begins a checkpoint if one is due, or publishes one that has
// been written. It does not wait.
func (c *Committer) advanceCheckpoint() error {
	if c.checkpoint != nil {
		if !c.checkpoint.done.Load() {
			return nil
		}
		return c.finishCheckpoint()
	}
	if c.store.Err() == nil && c.ledger.CheckpointDue(c.checkpointSize(c.size())) {
		return c.beginCheckpoint()
	}
	return nil
}

// checkpointNow finishes the checkpoint that is under way, or else takes one.
func (c *Committer) checkpointNow() error {
	return catalog.WhileStale(func() error {
		if c.checkpoint == nil {
			if err := c.beginCheckpoint(); err != nil {
				return err
			}
		}
		return c.publishCheckpoint()
	})
}

func (c *Committer) beginCheckpoint() error {
	if err := c.Writable(); err != nil {
		return err
	}
	snapshot := c.store.Snapshot()
	next := record{nextStripe: c.durable.nextStripe, open: c.durable.open, data: slices.Clone(c.durable.data)}
	begun, err := c.ledger.BeginCheckpoint(snapshot.Size() + int64(len(next.data)))
	if err != nil {
		snapshot.Close()
		return fmt.Errorf("begin a checkpoint: %w", err)
	}
	cp := &checkpoint{Checkpoint: begun}
	c.checkpoint = cp
	cp.wait = c.host.Go(func() {
		defer c.signals.Nudge()
		defer cp.done.Store(true)
		defer snapshot.Close()
		cp.err = snapshot.Dump(func(batch []byte) error {
			next.batch = batch
			encoded := next.encode()
			next.from, next.data = next.from+len(next.data), nil // the first piece carries the data
			return cp.Write(encoded)
		})
		cp.Sync()
	})
	return nil
}

// finishCheckpoint leaves no checkpoint under way. One that lost its index is only
// dropped, since the next is due all the same.
func (c *Committer) finishCheckpoint() error {
	if err := c.publishCheckpoint(); !errors.Is(err, metadata.ErrStale) {
		return err
	}
	return nil
}

// publishCheckpoint waits for the checkpoint that is under way, if any, and publishes it.
func (c *Committer) publishCheckpoint() error {
	cp := c.checkpoint
	if cp == nil {
		return nil
	}
	cp.wait()
	c.checkpoint = nil
	if cp.err != nil {
		cp.Abandon()
		return fmt.Errorf("write a checkpoint: %w", cp.err)
	}
	return c.ledger.FinishCheckpoint(cp.Checkpoint)
}

// AwaitCheckpoint waits for the checkpoint that is under way and publishes it, while
// commits go on. If there is none, it begins one if asked to.
func (c *Committer) AwaitCheckpoint(begin bool) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.checkpoint == nil && begin {
		if err := c.beginCheckpoint(); err != nil {
			return err
		}
	}
	cp := c.checkpoint
	if cp == nil {
		return nil
	}
	c.mu.Unlock()
	cp.wait()
	c.mu.Lock()
	if c.checkpoint == cp {
		return c.publishCheckpoint()
	}
	return cp.err // another has published it
}
