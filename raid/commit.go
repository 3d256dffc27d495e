package raid

import (
	"errors"
	"slices"

	"sxfs/metadata"
	"sxfs/raid/internal/pool"
)

// maxBatch is the size of uncommitted metadata at which writers wait.
const maxBatch = 4 << 20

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
		err := a.commitOnce(false)
		if a.troubles.note(&a.troubles.commit, err, a.log); err != nil {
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
	if !whole { // before the journal can take the slots that a checkpoint needs
		a.troubles.note(&a.troubles.checkpoint, a.advanceCheckpoint(), a.log)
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
		for _, l := range dead {
			a.recorded -= l.kind.capacity()
			a.leaving.Add(l.kind.capacity())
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
			dead = append(dead, leftover{id, kindOf(s), placesOf(s), true})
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
