package raid

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"sxfs/metadata"
	"sxfs/raid/internal/ledger"
)

// A checkpoint is written in the background, from the state at one commit, while
// later commits go on. All functions here need commitMu.
type checkpoint struct {
	*ledger.Checkpoint
	wait func()
	done atomic.Bool
	err  error
}

// checkpointSize bounds the size of a checkpoint of records of a size.
func (a *Array) checkpointSize(records int64) int64 { return records + int64(a.layout().Capacity) }

// advanceCheckpoint begins a checkpoint if one is due, or publishes one that has
// been written. It does not wait.
func (a *Array) advanceCheckpoint() error {
	if a.checkpoint != nil {
		if !a.checkpoint.done.Load() {
			return nil
		}
		return a.finishCheckpoint()
	}
	if size, _ := a.store.Size(); a.store.Err() == nil && a.ledger.CheckpointDue(a.checkpointSize(size)) {
		return a.beginCheckpoint()
	}
	return nil
}

// checkpointNow finishes the checkpoint that is under way, or else takes one.
func (a *Array) checkpointNow() error {
	return whileStale(func() error {
		if a.checkpoint == nil {
			if err := a.beginCheckpoint(); err != nil {
				return err
			}
		}
		return a.publishCheckpoint()
	})
}

// whileStale runs a long read of the metadata, a few times if the index is rebuilt under it.
func whileStale(read func() error) (err error) {
	for range 4 {
		if err = read(); !errors.Is(err, metadata.ErrStale) {
			break
		}
	}
	return err
}

func (a *Array) beginCheckpoint() error {
	if err := a.Writable(); err != nil {
		return err
	}
	snapshot := a.store.Snapshot()
	next := record{nextStripe: a.durable.nextStripe, open: a.durable.open, data: slices.Clone(a.durable.data)}
	begun, err := a.ledger.BeginCheckpoint(snapshot.Size() + int64(len(next.data)))
	if err != nil {
		snapshot.Close()
		return fmt.Errorf("begin a checkpoint: %w", err)
	}
	c := &checkpoint{Checkpoint: begun}
	a.checkpoint = c
	c.wait = a.host.Go(func() {
		defer a.nudge()
		defer c.done.Store(true)
		defer snapshot.Close()
		c.err = snapshot.Dump(func(batch []byte) error {
			next.batch = batch
			encoded := next.encode()
			next.from, next.data = next.from+len(next.data), nil // the first piece carries the data
			return c.Write(encoded)
		})
		c.Sync()
	})
	return nil
}

// finishCheckpoint leaves no checkpoint under way. One that lost its index is only
// dropped, since the next is due all the same.
func (a *Array) finishCheckpoint() error {
	if err := a.publishCheckpoint(); !errors.Is(err, metadata.ErrStale) {
		return err
	}
	return nil
}

// publishCheckpoint waits for the checkpoint that is under way, if any, and publishes it.
func (a *Array) publishCheckpoint() error {
	c := a.checkpoint
	if c == nil {
		return nil
	}
	c.wait()
	a.checkpoint = nil
	if c.err != nil {
		c.Abandon()
		return fmt.Errorf("write a checkpoint: %w", c.err)
	}
	return a.ledger.FinishCheckpoint(c.Checkpoint)
}
