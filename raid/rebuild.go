package raid

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"sxfs/metadata"
	"sxfs/raid/internal/ledger"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/stripe"
)

// A RebuildReport says what a rebuild did. Bytes are those of strips, counted at
// the disk interface.
type RebuildReport struct {
	BytesRead    int64 `json:"bytes_read"`
	BytesWritten int64 `json:"bytes_written"`
	// Unrecoverable counts stripes.
	Unrecoverable int64    `json:"unrecoverable"`
	DamagedFiles  []string `json:"damaged_files"`
	Warnings      []string `json:"warnings"`
}

// Rebuild gives every stripe the strips that it lacks, as far as there are disks
// for them: new ones named by onto, spares, and any others that the stripe is not
// on. A missing disk that then holds nothing stops being a member. All is durable
// when it returns. progress may be nil.
func (a *Array) Rebuild(ctx context.Context, onto []string, progress func(Progress)) (RebuildReport, error) {
	t := a.newTally("rebuild", progress)
	warnings := []string{}
	err := a.runJob(func() error {
		if len(onto) > 0 {
			joined, err := a.recruit(onto, t)
			if warnings = append(warnings, joined...); err != nil {
				return err
			}
		}
		if err := a.verifySuspects(ctx, new(tally)); err != nil {
			return err
		}
		return a.rebuildWithout(ctx, ledger.Absent, t)
	})
	files, filesErr := a.damagedFiles()
	report := RebuildReport{t.read.Load(), t.written.Load(), t.unrecoverable.Load(), files, warnings}
	return report, errors.Join(err, filesErr)
}

// rebuildWithout writes the strips that are nowhere or bad, and those of the
// members that are given up, which then leave.
func (a *Array) rebuildWithout(ctx context.Context, givenUp func(*pool.Member) bool, t *tally) error {
	if err := a.useSpares(givenUp); err != nil {
		return err
	}
	// A disk that fails meanwhile is another matter, and keeps its strips.
	gone := a.pool.Select(givenUp)
	if len(gone) == 0 && a.census.count(a.lacks(givenUp)) == 0 {
		return nil
	}
	// A move under way, and the open stripe, may hold slots of those disks.
	a.cleaner.mu.Lock()
	a.writer.abandon(a.pool)
	a.cleaner.mu.Unlock()
	// One that comes back meanwhile keeps the strips that it still has.
	isGone := func(m *pool.Member) bool { return slices.Contains(gone, m) && givenUp(m) }
	isLost := func(m *pool.Member) bool { return isGone(m) && !m.Online() }
	if err := a.shrinkToFit(ctx, isLost, t); err != nil {
		return err
	}
	if err := a.restoreWhileItHelps(ctx, isGone, t); err != nil {
		return err
	}
	away := a.pool.Select(func(m *pool.Member) bool { return ledger.Absent(m) && !isGone(m) })
	if len(away) > 0 && a.anyOutOfReach() {
		return fmt.Errorf("%s has failed too, and some stripes cannot be rebuilt without it; the rebuild goes on when it is back", away[0].Path())
	}
	// A stripe may be wider than there are disks by now, or those that it is not on
	// may be full, while there is room for all of it anew.
	extra := len(a.pool.Candidates(nil)) - a.layout().Width()
	if a.census.count(a.lacks(isGone)) > 0 && (extra > 0 || extra == 0 && t.unfinished.Load() == 0) {
		if err := a.rewrite(ctx, a.lacks(isGone), isLost, t); ignoreFull(err) != nil {
			return err
		} else if t.unfinished.Store(0); err != nil {
			t.unfinished.Store(a.census.count(a.lacks(isGone)))
		}
	}
	if err := a.retire(ctx, slices.DeleteFunc(slices.Clone(gone), func(m *pool.Member) bool { return !isGone(m) })); err != nil {
		return err
	}
	a.pool.Probe()
	for _, m := range a.pool.Members() {
		if _, isTarget := t.targets.Load(m); isTarget && !m.Online() {
			return fmt.Errorf("%s failed during the rebuild; replace it and rebuild again", m.Path())
		}
	}
	if left := t.unfinished.Load(); left > 0 {
		return fmt.Errorf("there was no room to rebuild %d stripes; free some space, or rebuild onto a larger disk", left)
	}
	return nil
}

// catchUp verifies the disks that were behind, and writes the strips that could
// not be written while they were away.
func (a *Array) catchUp(ctx context.Context, t *tally) error {
	if err := a.verifySuspects(ctx, t); err != nil {
		return err
	}
	return a.restore(ctx, func(*pool.Member) bool { return false }, t)
}

// lacks returns a test for stripes with strips that are nowhere, bad, or on
// members that are gone.
func (a *Array) lacks(gone func(*pool.Member) bool) func(kind) bool {
	others := setOf(a.pool, func(m *pool.Member) bool { return !gone(m) })
	return func(k kind) bool { return k.margin(others) < int(k.geometry.Parity) }
}

// mendable is lacks for the stripes that can be helped: there is a disk for a strip, or
// a bad one to rewrite.
func (a *Array) mendable(gone func(*pool.Member) bool) func(kind) bool {
	lacks, online, active := a.lacks(gone), setOf(a.pool, (*pool.Member).Online), setOf(a.pool, (*pool.Member).Active)
	return func(k kind) bool { return k.bad.common(online) > 0 || lacks(k) && !active.within(k.disks) }
}

// restoreWhileItHelps runs restore again if that ran out of room. The strips that it
// replaced keep their slots until it ends.
func (a *Array) restoreWhileItHelps(ctx context.Context, gone func(*pool.Member) bool, t *tally) error {
	for {
		before, unrecoverable := a.census.count(a.lacks(gone)), t.unrecoverable.Load()
		err := a.restore(ctx, gone, t)
		if err != nil || t.unfinished.Load() == 0 || a.census.count(a.lacks(gone)) >= before {
			return err
		}
		t.unfinished.Store(0)
		t.unrecoverable.Store(unrecoverable)
		a.freeUnpinned()
	}
}

// restore rebuilds strips, those of the stripes with the least margin first. Those
// with too few sound strips come last, since reading them block by block may take hours.
func (a *Array) restore(ctx context.Context, gone func(*pool.Member) bool, t *tally) error {
	if err := a.Commit(); err != nil { // stripes that were on their way when a disk joined
		return err
	}
	lacks, online := a.lacks(gone), setOf(a.pool, (*pool.Member).Online)
	if t.unasked { // or Status would show a rebuild that can achieve nothing
		lacks = a.mendable(gone)
	}
	if count := a.census.count(lacks); count > 0 || !t.unasked {
		t.total += count
		t.advance(0)
	}
	for pass := range stripe.MaxParity + 1 {
		margin := pass
		if pass == stripe.MaxParity {
			margin = -1
		}
		due := func(k kind) bool { return lacks(k) && max(-1, k.margin(online)) == margin }
		if a.census.count(due) == 0 {
			continue
		}
		err := a.walk(ctx, walk{
			rest: time.Second,
			want: func(tx *metadata.Tx, s metadata.Stripe) bool {
				// What is beyond repair is tried again only by a scrub, or when a disk returns.
				return due(kindOf(s)) && (!t.unasked || tx.Damage(s.ID) == nil)
			},
			work: func(v *visit) (*repair, error) {
				v.sparing = margin >= 0
				return v.rebuild(gone, t)
			},
			after: func(metadata.StripeID) error { return t.interruption() },
		}, t)
		if err != nil {
			return err
		}
	}
	return a.Commit()
}

// retire drops those of some members that hold nothing any more, and are not
// needed to make up the width.
func (a *Array) retire(ctx context.Context, gone []*pool.Member) error {
	if len(gone) == 0 {
		return nil
	}
	if slices.ContainsFunc(gone, (*pool.Member).Online) {
		a.host.Sleep(ctx, tick) // for the last reads of its strips
	}
	if err := whileStale(func() error { return a.awaitCheckpoint(false) }); err != nil {
		return err
	}
	if err := a.remirror(ctx); err != nil {
		return err
	}
	a.commitMu.Lock()
	defer a.commitMu.Unlock()
	a.releaseUnpinned()
	staying := a.pool.Select(func(m *pool.Member) bool { return !m.Spare.Load() })
	surplus := len(staying) - a.layout().Width()
	for _, leaving := range []bool{true, false} {
		for _, m := range gone {
			if m.Leaving.Load() != leaving || m.Used() > 0 || m.Active() || surplus <= 0 && !m.Spare.Load() {
				continue
			}
			if err := a.ledger.Retire(m); err != nil {
				return err
			}
			a.log.Info("disk has left", "disk", m.Path())
			if !m.Spare.Load() {
				surplus--
			}
		}
	}
	return nil
}
