package raid

import (
	"context"
	"errors"
	"slices"
	"time"

	"sxfs/metadata"
	"sxfs/raid/internal/pool"
)

const (
	// maxBatch is the size of uncommitted metadata at which writers wait.
	maxBatch = 4 << 20
	// maxUnproven bounds the stripes that must be verified after a crash.
	maxUnproven = 512 << 20

	tick         = 250 * time.Millisecond
	maxCommitAge = 4 * time.Second
)

// A commit makes all changes before one moment durable, in four steps:
//
//  1. Cut the metadata, and note how far the open stripe is filled.
//  2. Sync the stripes that were filled before the cut, and add their records.
//  3. Append to the journal the metadata and the open stripe's new bytes.
//  4. Apply the metadata to the index, and free the slots that it let go of.
//
// If a step fails, the commit stays pending and is taken up again at that step.
type commit struct {
	number    uint64
	changes   uint64
	batch     *metadata.Batch
	stripes   []*buffered
	leftovers []leftover
	record    record
	encoded   []byte // set after step 2
}

// Commit returns nil once all changes made before the call are durable. Calls
// that overlap share the work.
func (a *Array) Commit() error {
	wanted := a.changes.Load()
	if a.committed.Load() >= wanted {
		return nil
	}
	a.commitMu.Lock()
	defer a.commitMu.Unlock()
	for a.committed.Load() < wanted {
		if err := a.commitOnce(false); err != nil {
			return err
		}
	}
	return nil
}

// commitOnce finishes the pending commit or else makes a new one, which carries
// the whole open stripe if asked to.
func (a *Array) commitOnce(whole bool) (err error) {
	if err := a.ledger.Quorum(); err != nil {
		return err
	}
	if a.pending == nil {
		if a.pending, err = a.cut(whole); err != nil {
			return err
		}
	}
	c := a.pending
	if c.encoded == nil {
		if err := a.settle(c.stripes, c.batch.Amend, c.number); err != nil {
			return err
		}
		if !c.batch.Empty() {
			c.record.batch = c.batch.Encode()
		}
		c.encoded = c.record.encode()
	}
	start := a.ledger.Tail()
	if err := a.appendRecord(c.encoded); err != nil {
		return err
	}
	a.durable.add(&start, c.record)
	a.pending = nil
	a.committed.Store(c.changes)

	if err := c.batch.Apply(); err != nil {
		a.log.Error("the array is now read-only; all that was committed is safe", "error", err)
	}
	a.release(c.leftovers)
	if size, _ := a.store.Size(); !whole && a.checkpoint == nil && a.ledger.CheckpointDue(a.checkpointSize(size)) {
		a.nudge()
	}
	return nil
}

func (a *Array) cut(whole bool) (*commit, error) {
	c := new(commit)
	var open *buffered
	var filled int
	batch, err := a.store.Cut(func(tx *metadata.Tx) error {
		dead := a.reap(tx)
		if tx.Err() != nil {
			return nil
		}
		c.number, c.changes, c.stripes = a.building, a.changes.Load(), slices.Clone(a.sealed)
		c.leftovers, a.leftovers = append(a.leftovers, dead...), nil
		c.record.nextStripe = metadata.StripeID(a.nextStripe.Load())
		if open = a.filling; open != nil {
			filled = open.length
		}
		a.building++
		return nil
	})
	if err != nil {
		return nil, err
	}
	c.batch = batch
	if filled > 0 { // only the holder of commitMu releases images, so it is still there
		c.record.open = open.id
		if !whole {
			c.record.from = a.durable.held(open.id)
		}
		c.record.data = make([]byte, filled-c.record.from)
		open.image.CopyOut(c.record.data, c.record.from)
	}
	return c, nil
}

// reap deletes the records of stripes that have died.
func (a *Array) reap(tx *metadata.Tx) (dead []leftover) {
	for _, id := range tx.Emptied() {
		if s, ok := tx.Stripe(id); ok && tx.Unused(id) {
			tx.DeleteStripe(id)
			dead = append(dead, leftover{id, kindOf(s), placesOf(s)})
		}
	}
	return dead
}

// appendRecord appends to the journal, after a checkpoint if only that makes room.
func (a *Array) appendRecord(encoded []byte) error {
	err := a.ledger.Append(encoded)
	for attempt := 0; pool.Full(err) && attempt < 2; attempt++ {
		if checkpointErr := a.checkpointNow(); checkpointErr != nil {
			return errors.Join(err, checkpointErr)
		}
		err = a.ledger.Append(encoded)
	}
	return err
}

// nudge has the committer look for work soon.
func (a *Array) nudge() {
	select {
	case a.wake <- struct{}{}:
	default:
	}
}

// commitInBackground commits when writers go quiet or changes grow old, and
// keeps the array in order meanwhile.
func (a *Array) commitInBackground(ctx context.Context) {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	var (
		seen      uint64    // the count of changes at the last tick
		allSafeAt time.Time // when there was last nothing to commit, or a commit began
		complaint string
	)
	for {
		quiet := false
		select {
		case <-ctx.Done():
			return
		case <-a.wake:
		case <-ticker.C:
			now := a.changes.Load()
			quiet, seen = now == seen, now
		}
		_, batch := a.store.Size()
		due := quiet || time.Since(allSafeAt) >= maxCommitAge || batch >= maxBatch/2 || a.unproven.Load() >= maxUnproven
		if due || a.committed.Load() == a.changes.Load() {
			allSafeAt = time.Now()
		}
		err := a.keepHouse(due, quiet)
		if err != nil && err.Error() != complaint {
			a.log.Error("changes cannot be committed", "error", err)
		}
		if complaint = ""; err != nil {
			complaint = err.Error()
		}
	}
}

func (a *Array) keepHouse(commit, quiet bool) error {
	if err := a.Writable(); err != nil {
		return err
	}
	settle := a.settleIfMany
	if commit {
		settle = a.Commit
	}
	if err := errors.Join(settle(), a.tendLedger()); err != nil {
		return err
	}
	if size, _ := a.store.Size(); roundUp(size, grantStep) < a.granted.Load() {
		a.grant(size)
	}
	a.pool.Tend(!quiet)
	return nil
}

// tendLedger moves checkpoints along, and publishes what has changed.
func (a *Array) tendLedger() error {
	a.commitMu.Lock()
	defer a.commitMu.Unlock()
	if err := a.advanceCheckpoint(); err != nil {
		return err
	}
	if a.ledger.Behind() || a.unproven.Load() >= maxUnproven {
		a.unproven.Store(0)
		return a.ledger.Publish()
	}
	return nil
}

// publish writes the members' flags and counters to the labels.
func (a *Array) publish() error {
	a.commitMu.Lock()
	defer a.commitMu.Unlock()
	return a.ledger.Publish()
}
