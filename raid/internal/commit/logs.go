package commit

import (
	"context"
	"errors"

	"sxfs/metadata"
	"sxfs/raid/internal/catalog"
	"sxfs/raid/internal/chores"
	"sxfs/raid/internal/journal"
)

// The journal and the checkpoint grow with the array, and commits wait for whoever
// works on them. So what goes through all of them lets go of the lock at each step.

// TendLogs mends the mirrors, and gives the logs those that they lack.
func (c *Committer) TendLogs(ctx context.Context) {
	if c.Writable() != nil {
		return
	}
	err := c.MendLogs(ctx)
	if err == nil && c.ledger.RecheckDue() {
		_, err = c.verifyLogs(ctx)
	}
	short := func() bool { return c.ledger.SoundCopies() < min(c.ledger.Mirrors(), len(c.pool.Candidates(nil))) }
	if now := c.host.Now(); c.ledger.Remirroring() || short() && !c.signals.RetryMirrors.Ahead(now) {
		err = errors.Join(err, c.Remirror(ctx))
		if short() {
			c.signals.RetryMirrors.Set(now.Add(chores.RetryAfter))
		}
	}
	if ctx.Err() == nil {
		c.note(&c.errors.logs, err)
	}
}

// MendLogs verifies the mirrors if one is known to be flawed, or its disk was away.
func (c *Committer) MendLogs(ctx context.Context) error {
	if c.ReadOnly() || !c.ledger.VerificationDue() {
		return nil
	}
	_, err := c.verifyLogs(ctx)
	return err
}

func (c *Committer) verifyLogs(ctx context.Context) (journal.Counts, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.ledger.VerifyLogs(true, func() error {
		c.mu.Unlock()
		defer c.mu.Lock()
		c.host.Yield()
		return ctx.Err()
	})
}

// Remirror publishes until the logs have all the mirrors that they can have.
func (c *Committer) Remirror(ctx context.Context) error {
	for {
		if err := c.WithLedger(c.ledger.Publish); err != nil || !c.ledger.Remirroring() {
			return err
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		c.host.Yield()
	}
}

// Publish writes the members' flags and counters to the labels, and leaves the logs
// in as good order as they can be.
func (c *Committer) Publish() error {
	return errors.Join(c.MendLogs(context.Background()), c.Remirror(context.Background()))
}

// ScrubLedger verifies the labels and the logs, and counts the blocks that it read and repaired.
func (c *Committer) ScrubLedger(ctx context.Context) (read, repaired int64, err error) {
	var unwritten journal.Counts
	c.mu.Lock()
	c.ledger.ProbeJournal(&unwritten)
	repaired, err = c.ledger.VerifyLabels()
	c.mu.Unlock()
	if err != nil {
		return 0, 0, err
	}
	logs, err := c.verifyLogs(ctx)
	found := repaired + logs.Mended + logs.Lost
	if err == nil && logs.Lost > 0 {
		c.host.Log.Warn("blocks of the journal were lost on all mirrors; writing the metadata anew from the index", "blocks", logs.Lost)
		err = c.AwaitCheckpoint(false) // it may be too old to cover them
		if err == nil || errors.Is(err, metadata.ErrStale) {
			err = catalog.WhileStale(func() error { return c.AwaitCheckpoint(true) })
		}
		if err == nil {
			repaired += logs.Lost
		}
	}
	if found > 0 {
		c.host.Log.Warn("damage found in the metadata", "event", "damage_found", "blocks", found, "recovered", err == nil)
	}
	return logs.Read + unwritten.Read, repaired + logs.Mended, err
}
