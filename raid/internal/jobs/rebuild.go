package jobs

import (
	"context"
	"fmt"
	"slices"
	"time"

	"sxfs/metadata"
	"sxfs/raid/internal/catalog"
	"sxfs/raid/internal/commit"
	"sxfs/raid/internal/ledger"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/repair"
	"sxfs/raid/internal/stripe"
	"sxfs/raid/internal/walk"
)

// Rebuild gives every stripe the strips that it lacks, on new disks too if onto names any.
func (r *Runner) Rebuild(ctx context.Context, onto []string, progress func(Progress)) (stats *walk.Stats, warnings []string, err error) {
	j := r.newJob("rebuild", progress)
	err = r.run(func() (err error) {
		if len(onto) > 0 {
			warnings, err = r.Members.FillVacancies(onto, func(m *pool.Member) { j.targets.Store(m, true) })
		}
		if err != nil {
			return err
		}
		if err := r.VerifySuspects(ctx); err != nil {
			return err
		}
		return r.rebuildWithout(ctx, ledger.Absent, j)
	})
	return &j.Stats, warnings, err
}

// rebuildWithout writes the strips that are nowhere or bad, and those of the
// members that are given up, which then leave.
func (r *Runner) rebuildWithout(ctx context.Context, givenUp func(*pool.Member) bool, j *job) error {
	if err := r.Members.UseSpares(givenUp); err != nil {
		return err
	}
	// A disk that fails meanwhile is another matter, and keeps its strips.
	gone := r.Pool.Select(givenUp)
	if len(gone) == 0 && r.countLacking(givenUp) == 0 {
		return nil
	}
	// A move under way, and the open stripe, may hold slots of those disks.
	resume := r.Mover.Pause()
	r.Writer.FreeSlots()
	resume()
	// One that comes back meanwhile keeps the strips that it still has.
	isGone := func(m *pool.Member) bool { return slices.Contains(gone, m) && givenUp(m) }
	isLost := func(m *pool.Member) bool { return isGone(m) && !m.Online() }
	if err := r.Mover.ShrinkToFit(ctx, isLost, &j.Stats); err != nil {
		return err
	}
	if err := r.restoreWhileItHelps(ctx, isGone, j); err != nil {
		return err
	}
	away := r.Pool.Select(func(m *pool.Member) bool { return ledger.Absent(m) && !isGone(m) })
	if len(away) > 0 && r.Catalog.AnyOutOfReach() {
		return fmt.Errorf("%s has failed too, and some stripes cannot be rebuilt without it; the rebuild goes on when it is back", away[0].Path())
	}
	if err := r.rewriteLacking(ctx, isGone, isLost, j); err != nil {
		return err
	}
	if err := r.retire(ctx, slices.DeleteFunc(slices.Clone(gone), func(m *pool.Member) bool { return !isGone(m) })); err != nil {
		return err
	}
	r.Pool.Probe()
	for _, m := range r.Pool.Members() {
		if _, isTarget := j.targets.Load(m); isTarget && !m.Online() {
			return fmt.Errorf("%s failed during the rebuild; replace it and rebuild again", m.Path())
		}
	}
	if left := j.Unfinished.Load(); left > 0 {
		return fmt.Errorf("there was no room to rebuild %d stripes; free some space, or rebuild onto a larger disk", left)
	}
	return nil
}

func (r *Runner) countLacking(gone func(*pool.Member) bool) int64 {
	return r.Catalog.Count(r.Catalog.Lacks(gone))
}

// mendable returns a test for the stripes that lack strips and can be helped: there is a
// disk for a strip, or a bad one to rewrite.
func (r *Runner) mendable(gone func(*pool.Member) bool) func(catalog.Kind) bool {
	lacks, online, active := r.Catalog.Lacks(gone), catalog.SetOf(r.Pool, (*pool.Member).Online), catalog.SetOf(r.Pool, (*pool.Member).Active)
	return func(k catalog.Kind) bool { return k.Bad.Common(online) > 0 || lacks(k) && !active.Within(k.Disks) }
}

// restoreWhileItHelps runs restore again if that ran out of room. The strips that it
// replaced keep their slots until it ends.
func (r *Runner) restoreWhileItHelps(ctx context.Context, gone func(*pool.Member) bool, j *job) error {
	for {
		before, unrecoverable := r.countLacking(gone), j.Unrecoverable.Load()
		err := r.restore(ctx, gone, j)
		if err != nil || j.Unfinished.Load() == 0 || r.countLacking(gone) >= before {
			return err
		}
		j.Unfinished.Store(0)
		j.Unrecoverable.Store(unrecoverable)
		r.Committer.ReleaseUnpinned()
	}
}

// restore rebuilds strips, those of the stripes with the least margin first. Those
// with too few sound strips come last, since reading them block by block may take hours.
func (r *Runner) restore(ctx context.Context, gone func(*pool.Member) bool, j *job) error {
	if err := r.Committer.Commit(); err != nil { // stripes that were on their way when a disk joined
		return err
	}
	lacks, online := r.Catalog.Lacks(gone), catalog.SetOf(r.Pool, (*pool.Member).Online)
	if j.unasked { // or Status would show a rebuild that can achieve nothing
		lacks = r.mendable(gone)
	}
	if count := r.Catalog.Count(lacks); count > 0 || !j.unasked {
		j.Total += count
		j.Advance(0)
	}
	for pass := range stripe.MaxParity + 1 {
		margin := pass
		if pass == stripe.MaxParity {
			margin = -1
		}
		due := func(k catalog.Kind) bool { return lacks(k) && max(-1, k.Margin(online)) == margin }
		if r.Catalog.Count(due) == 0 {
			continue
		}
		err := r.Walker.Sweep(ctx, walk.Walk{
			Rest: time.Second,
			Want: func(tx *metadata.Tx, s metadata.Stripe) bool {
				// What is beyond repair is tried again only by a scrub, or when a disk returns.
				return due(catalog.KindOf(s)) && (!j.unasked || tx.Damage(s.ID) == nil)
			},
			Work: func(s *repair.Stripe) (*repair.Change, error) {
				s.Hurried = margin >= 0
				return r.rebuildStripe(s, gone, j)
			},
			After: func([]metadata.Stripe, metadata.StripeID) error { return j.Interrupted() },
		}, &j.Stats)
		if err != nil {
			return err
		}
	}
	return r.Committer.Commit()
}

// rewriteLacking rewrites the stripes that still lack strips. One may be wider than there are
// disks by now, or those that it is not on may be full, while there is room for all of it anew.
func (r *Runner) rewriteLacking(ctx context.Context, gone, lost func(*pool.Member) bool, j *job) error {
	extra := len(r.Pool.Candidates(nil)) - r.Catalog.Layout().Width()
	mayFit := extra > 0 || extra == 0 && j.Unfinished.Load() == 0
	if r.countLacking(gone) == 0 || !mayFit {
		return nil
	}
	switch err := r.Mover.Rewrite(ctx, r.Catalog.Lacks(gone), lost, &j.Stats); {
	case err == nil:
		j.Unfinished.Store(0)
	case pool.Full(err):
		j.Unfinished.Store(r.countLacking(gone))
	default:
		return err
	}
	return nil
}

// retire moves the logs off some members, and drops those that then hold nothing.
func (r *Runner) retire(ctx context.Context, gone []*pool.Member) error {
	if len(gone) == 0 {
		return nil
	}
	if slices.ContainsFunc(gone, (*pool.Member).Online) {
		r.host.Sleep(ctx, commit.Tick) // for the last reads of its strips
	}
	if err := catalog.WhileStale(func() error { return r.Committer.AwaitCheckpoint(false) }); err != nil {
		return err
	}
	if slices.ContainsFunc(gone, func(m *pool.Member) bool { return m.Used() > 0 }) {
		if err := r.Committer.Remirror(ctx); err != nil {
			return err
		}
	}
	return r.Members.Retire(gone)
}
