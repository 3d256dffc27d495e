package raid

import (
	"context"
	"errors"

	"sxfs/raid/internal/journal"
)

// The journal and the checkpoint grow with the array, and commits wait for whoever
// works on them. So what goes through all of them lets go of commitMu at each step.

// tendLogs mends the mirrors, and gives the logs those that they lack.
func (a *Array) tendLogs(ctx context.Context) {
	if a.Writable() != nil {
		return
	}
	err := a.mendLogs(ctx)
	short := func() bool { return a.ledger.SoundCopies() < min(a.ledger.Mirrors(), len(a.pool.Candidates(nil))) }
	if now := a.host.Now(); a.ledger.Remirroring() || short() && !a.healer.mirrorAgain.ahead(now) {
		err = errors.Join(err, a.remirror(ctx))
		if short() {
			a.healer.mirrorAgain.set(now.Add(healAgainAfter))
		}
	}
	if ctx.Err() == nil {
		a.troubles.note(&a.troubles.logs, err, a.log)
	}
}

// mendLogs verifies the mirrors if one is known to be flawed, or its disk was away.
func (a *Array) mendLogs(ctx context.Context) error {
	if a.readOnly || !a.ledger.VerificationDue() {
		return nil
	}
	_, err := a.verifyLogs(ctx)
	return err
}

func (a *Array) verifyLogs(ctx context.Context) (journal.Tally, error) {
	a.commitMu.Lock()
	defer a.commitMu.Unlock()
	return a.ledger.VerifyLogs(true, func() error {
		a.commitMu.Unlock()
		defer a.commitMu.Lock()
		a.host.Yield()
		return ctx.Err()
	})
}

// remirror publishes until the logs have all the mirrors that they can have.
func (a *Array) remirror(ctx context.Context) error {
	for {
		if err := a.publishOnce(); err != nil || !a.ledger.Remirroring() {
			return err
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		a.host.Yield()
	}
}

func (a *Array) publishOnce() error {
	a.commitMu.Lock()
	defer a.commitMu.Unlock()
	return a.ledger.Publish()
}

// publish writes the members' flags and counters to the labels, and leaves the logs
// in as good order as they can be.
func (a *Array) publish() error {
	return errors.Join(a.mendLogs(context.Background()), a.remirror(context.Background()))
}

// awaitCheckpoint waits for the checkpoint that is under way and publishes it. If
// there is none, it begins one if asked to.
func (a *Array) awaitCheckpoint(begin bool) error {
	a.commitMu.Lock()
	defer a.commitMu.Unlock()
	if a.checkpoint == nil && begin {
		if err := a.beginCheckpoint(); err != nil {
			return err
		}
	}
	c := a.checkpoint
	if c == nil {
		return nil
	}
	a.commitMu.Unlock()
	c.wait()
	a.commitMu.Lock()
	if a.checkpoint == c {
		return a.publishCheckpoint()
	}
	return c.err // another has published it
}
