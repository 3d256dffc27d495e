package commit

import (
	"errors"
	"slices"

	"sxfs/metadata"
	"sxfs/raid/internal/buffer"
	"sxfs/raid/internal/catalog"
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
	catalog.Cut
	changes uint64
	batch   *metadata.Batch
	record  record
	encoded []byte // set after step 2
}

// Commit returns nil once all changes made before the call are durable. Calls
// that overlap share the work.
func (c *Committer) Commit() error {
	wanted := c.changes.Load()
	if c.committed.Load() >= wanted {
		return nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.committed.Load() < wanted {
		err := c.commitOnce(false)
		c.note(&c.errors.commit, err)
		if err != nil {
			return err
		}
	}
	return nil
}

// commitOnce finishes the pending commit or else makes a new one, which carries
// the whole open stripe if asked to. Like all below, it needs the lock.
func (c *Committer) commitOnce(whole bool) error {
	if err := c.ledger.Quorum(); err != nil {
		return err
	}
	if c.pending == nil {
		if err := c.cut(whole); err != nil {
			return err
		}
	}
	p := c.pending
	if p.encoded == nil {
		if err := c.settle(p.Sealed, p.batch.Amend, p.Number); err != nil {
			return err
		}
		if !p.batch.Empty() {
			p.record.batch = p.batch.Encode()
		}
		p.encoded = p.record.encode()
	}
	if !whole { // before the journal can take the slots that a checkpoint needs
		c.note(&c.errors.checkpoint, c.advanceCheckpoint())
	}
	start := c.ledger.Tail()
	if err := c.appendRecord(p.encoded); err != nil {
		return err
	}
	c.durable.add(&start, p.record)
	c.pending = nil
	c.committed.Store(p.changes)

	if err := p.batch.Apply(); err != nil {
		c.host.Log.Error("the array is now read-only; all that was committed is safe", "error", err)
	}
	c.catalog.Release(p.Frees...)
	return nil
}

// cut makes the changes so far the pending commit.
func (c *Committer) cut(whole bool) error {
	c.gathering.Lock()
	defer c.gathering.Unlock()
	c.gather(1)
	p := new(commit)
	batch, err := c.store.Cut(func(tx *metadata.Tx) error {
		p.Cut, p.changes = c.catalog.Cut(tx), c.changes.Load()
		return nil
	})
	if err != nil {
		return err
	}
	p.batch, p.record.nextStripe = batch, p.NextID
	if p.Filled > 0 { // only the holders of these locks release images, so it is still there
		p.record.open = p.Open.ID
		if !whole && !c.farFromTail() {
			p.record.from = c.durable.held(p.Open.ID)
		}
		p.record.data = make([]byte, p.Filled-p.record.from)
		p.Open.Image.CopyOut(p.record.data, p.record.from)
	}
	c.pending = p
	return nil
}

// settle syncs the oldest sealed stripes, gives them records by a transaction
// of a commit, and releases their memory.
func (c *Committer) settle(stripes []*buffer.Stripe, transact func(func(*metadata.Tx) error) error, number uint64) error {
	if len(stripes) == 0 {
		return nil
	}
	if err := buffer.Persist(c.ledger, stripes); err != nil {
		return err
	}
	var dead []*buffer.Stripe
	if err := transact(func(tx *metadata.Tx) error { dead = c.catalog.Settle(tx, stripes, number); return nil }); err != nil {
		return err
	}
	for _, b := range dead {
		b.FreeSlots() // no record has ever named them
	}
	for _, b := range stripes {
		b.Image.Release()
	}
	close(*c.settled.Swap(new(make(chan struct{}))))
	return nil
}

// appendRecord appends to the journal, after a checkpoint if only that makes room.
func (c *Committer) appendRecord(encoded []byte) error {
	err := c.ledger.Append(encoded)
	for attempt := 0; pool.Full(err) && attempt < 2; attempt++ {
		if checkpointErr := c.checkpointNow(); checkpointErr != nil {
			return errors.Join(err, checkpointErr)
		}
		err = c.ledger.Append(encoded)
	}
	return err
}

// SettleIfMoreThan wins back the memory of full stripes, with no commit, if their backlog
// takes more than a limit. If a commit does that first, it does not wait for the rest of it.
func (c *Committer) SettleIfMoreThan(limit int) error {
	for settled := c.settled.Load(); c.catalog.Backlog().Memory() > limit; settled = c.settled.Load() {
		select {
		case <-*settled:
		case c.mu <- struct{}{}:
			defer c.mu.Unlock()
			return c.settleDownTo(limit)
		}
	}
	return nil
}

func (c *Committer) settleDownTo(limit int) error {
	if c.pending != nil {
		if err := c.commitOnce(false); err != nil {
			return err
		}
	}
	c.gathering.Lock()
	c.gather(limit/2 + 1)
	c.gathering.Unlock()
	if c.catalog.Backlog().Memory() <= limit {
		return nil
	}
	sealed, _ := c.catalog.Unsettled()
	for _, b := range sealed {
		b.Wait()
	}
	sealed, _ = c.catalog.Unsettled() // the sync covers those that were written meanwhile too
	if writing := slices.IndexFunc(sealed, (*buffer.Stripe).Writing); writing >= 0 {
		sealed = sealed[:writing]
	}
	return c.settle(sealed, c.Apply, c.ledger.Tail().Record+1)
}
