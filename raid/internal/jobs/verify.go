package jobs

import (
	"context"
	"time"

	"sxfs/metadata"
	"sxfs/raid/internal/ledger"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/repair"
	"sxfs/raid/internal/walk"
)

// VerifySuspects checks the mirrors of disks that were away, and the strips that they
// were given after their labels were last written, or that a scrub could not read.
// Then it trusts them again. It must be called from a job, or before there are any.
func (r *Runner) VerifySuspects(ctx context.Context) error { return r.VerifySuspectsFrom(ctx, 0) }

// VerifySuspectsFrom is VerifySuspects for a caller who knows that no earlier stripe needs it.
func (r *Runner) VerifySuspectsFrom(ctx context.Context, first metadata.StripeID) error {
	suspects := make(map[*pool.Member]pool.Receipt)
	for _, m := range r.Pool.Select(ledger.Suspect) {
		suspects[m] = m.Receipt()
	}
	if len(suspects) == 0 || r.Committer.Salvaged() {
		return nil
	}
	if err := r.Committer.MendLogs(ctx); err != nil {
		return err
	}
	if err := r.verifyStrips(ctx, first); err != nil {
		return err
	}
	if len(r.Catalog.Unrecorded.All()) > 0 {
		return nil // what was found could not be recorded, so the doubt remains
	}
	if err := r.Committer.Commit(); err != nil {
		return err
	}
	for m, receipt := range suspects {
		if receipt.Holds() { // it has not been away again meanwhile
			m.SuspectFrom.Store(0)
		}
	}
	if r.Committer.ReadOnly() {
		return nil
	}
	return r.Committer.Publish()
}

func (r *Runner) verifyStrips(ctx context.Context, first metadata.StripeID) error {
	doubted := func(s metadata.Stripe) (columns []int) {
		for column, strip := range s.Strips {
			if m := r.Pool.At(strip.Place); ledger.Suspect(m) && s.Commit >= m.SuspectFrom.Load() {
				columns = append(columns, column)
			}
		}
		return columns
	}
	unrecorded := r.Catalog.Unrecorded.All()
	wasDamaged := func(tx *metadata.Tx, id metadata.StripeID) bool {
		_, known := unrecorded[id]
		return known || tx.Damage(id) != nil
	}
	return r.Walker.Run(ctx, walk.Walk{
		From: first,
		Rest: time.Second,
		// A disk that has come back may be what a stripe beyond repair was lacking.
		Want: func(tx *metadata.Tx, s metadata.Stripe) bool { return doubted(s) != nil || wasDamaged(tx, s.ID) },
		Work: func(s *repair.Stripe) (*repair.Change, error) {
			damaged := false
			err := r.Catalog.View(func(tx *metadata.Tx) error { damaged = wasDamaged(tx, s.Record.ID); return nil })
			if err == nil && (damaged || !s.Verify(doubted(s.Record))) {
				_, err = s.Examine(nil)
			}
			return nil, err
		},
	}, new(walk.Stats))
}
