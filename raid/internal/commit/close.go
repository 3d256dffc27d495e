package commit

import (
	"errors"
	"fmt"
)

// Close commits everything, and releases the index. Unless the committer is ReadOnly, it
// first calls last for the final changes. No other call may be running.
func (c *Committer) Close(last func() error) error {
	var err error
	if !c.ReadOnly() {
		err = c.stop(last)
	}
	var summary []byte
	if err == nil && !c.options.Salvage {
		summary = c.catalog.Summary()
	}
	return errors.Join(err, c.store.Close(summary))
}

// Abort releases the index of an array that could not be opened.
func (c *Committer) Abort() error {
	if c.store == nil {
		return nil
	}
	return c.store.Close(nil)
}

func (c *Committer) stop(last func() error) error {
	err := errors.Join(last(), c.Commit())
	c.mu.Lock()
	defer c.mu.Unlock()
	sealed, _ := c.catalog.Unsettled()
	for _, b := range sealed {
		b.Wait() // after an error they may still be at it
	}
	if err := errors.Join(err, c.finishCheckpoint()); err != nil {
		return fmt.Errorf("the last changes could not be committed: %w", err)
	}
	if c.store.Err() != nil || c.ledger.Quorum() != nil {
		return nil // all is committed, but the next mount has work to do
	}
	// The next mount reads the open stripe from the journal, so keep that short.
	if !c.durable.nearTail(c.ledger, c.catalog.Layout().Capacity) {
		if err := c.commitOnce(true); err != nil {
			return err
		}
	}
	if err := c.ledger.Stop(*c.durable.since); err != nil {
		return err
	}
	c.pool.Tend(false)
	return nil
}
