package raid

import (
	"context"
	"time"

	"sxfs/metadata"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/ledger"
	"sxfs/raid/internal/pool"
)

// verifySuspects checks the mirrors of disks that were away, and the strips that they
// were given after their labels were last written, or that a scrub could not read.
// Then it trusts them again.
func (a *Array) verifySuspects(ctx context.Context, t *tally) error {
	suspects := make(map[*pool.Member]pool.Receipt)
	for _, m := range a.pool.Select(ledger.Suspect) {
		suspects[m] = m.Receipt()
	}
	if len(suspects) == 0 || a.options.Salvage {
		return nil
	}
	if err := a.mendLogs(ctx); err != nil {
		return err
	}
	doubted := func(s metadata.Stripe) (columns []int) {
		for column, strip := range s.Strips {
			if m := a.pool.At(strip.Place); ledger.Suspect(m) && s.Commit >= m.SuspectFrom.Load() {
				columns = append(columns, column)
			}
		}
		return columns
	}
	unrecorded := a.troubles.damage()
	wasDamaged := func(tx *metadata.Tx, id metadata.StripeID) bool {
		_, known := unrecorded[id]
		return known || tx.Damage(id) != nil
	}
	err := a.walk(ctx, walk{
		rest: time.Second,
		// A disk that has come back may be what a stripe beyond repair was lacking.
		want: func(tx *metadata.Tx, s metadata.Stripe) bool { return doubted(s) != nil || wasDamaged(tx, s.ID) },
		work: func(v *visit) (*repair, error) {
			damaged := false
			err := a.store.View(func(tx *metadata.Tx) error { damaged = wasDamaged(tx, v.stripe.ID); return nil })
			if err != nil || !damaged && v.sound(doubted(v.stripe)) {
				return nil, err
			}
			f, err := v.examine(nil)
			t.note(f)
			return nil, err
		},
	}, t)
	if err != nil {
		return err
	}
	if len(a.troubles.damage()) > 0 {
		return nil // what was found could not be recorded, so the doubt remains
	}
	if err := a.Commit(); err != nil {
		return err
	}
	for m, receipt := range suspects {
		if receipt.Holds() { // it has not been away again meanwhile
			m.SuspectFrom.Store(0)
		}
	}
	if a.readOnly {
		return nil
	}
	return a.publish()
}

// sound tells whether some strips are on their disks, header and all.
func (v *visit) sound(columns []int) bool {
	return host.Each(v.host, columns, func(column int) error {
		if v.stripe.Strips[column].Bad {
			return errUnproven
		}
		v.headers.Remove(v.headerKey(column))
		return v.readRange(v.layout.Whole(column), nil)
	}) == nil
}
