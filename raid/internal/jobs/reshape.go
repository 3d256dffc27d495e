package jobs

import (
	"context"
	"errors"

	"sxfs/raid/internal/label"
	"sxfs/raid/internal/mover"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/space"
	"sxfs/raid/internal/stripe"
)

// BeginReshape gives new stripes a layout, and plans to rewrite the old ones in it. It is
// a change for SetUp.
func (r *Runner) BeginReshape(ctx context.Context, target *stripe.Layout) (warnings []string, err error) {
	if _, err := r.Members.CheckLayout(target); err != nil {
		return nil, err
	}
	_, warnings = space.Stranded(r.Pool.RoomList(true), target.Geometry)
	if r.Pool.FreeStripes(r.Catalog.Layout().Width()) == 0 { // for the open stripe
		if _, err := r.Mover.Reclaim(mover.NoDisk); err != nil {
			return warnings, err
		}
	}
	if err := r.switchTo(target); err != nil {
		return warnings, err
	}
	return warnings, r.Committer.Remirror(ctx)
}

func (r *Runner) countOutdated() int64 { return r.Catalog.Count(r.Catalog.Outdated) }

// switchTo makes a layout that of new stripes.
func (r *Runner) switchTo(target *stripe.Layout) error {
	defer r.Mover.Pause()()
	return r.Writer.SwitchLayout(target, func() error {
		return r.Committer.Replan(func(p *label.Plan) {
			if target.Parity() < r.Catalog.Layout().Parity() { // which may not cover the disks that are gone
				for _, m := range r.Members.Vacancies() {
					m.Leaving.Store(true)
				}
			}
			r.Catalog.SetLayout(target)
			r.Committer.FitReserve()
			p.Reshape = true
		})
	})
}

func (r *Runner) reshape(ctx context.Context, j *job) error {
	rewrite := func() error { return r.Mover.Rewrite(ctx, r.Catalog.Outdated, mover.NoDisk, &j.Stats) }
	err := rewrite()
	if pool.Full(err) { // the room may be on the wrong disks
		left := r.countOutdated()
		err = errors.Join(r.Mover.Level(ctx, &j.Stats), rewrite())
		if pool.Full(err) && r.countOutdated() < left {
			return errReplan
		}
	}
	if err != nil {
		return err
	}
	if r.countOutdated() > int64(r.Catalog.DamagedStripes()) && j.mayRetry() {
		return errReplan // on a full array, the cleaner keeps the geometry of what it moves
	}
	err = r.finishStep(j, func(p *label.Plan) { p.Reshape, p.Balance = false, true })
	r.Signals.HealingDue.Store(true) // disks that are gone may now hold nothing
	return err
}
