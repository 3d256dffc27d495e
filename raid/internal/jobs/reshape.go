package jobs

import (
	"context"
	"errors"
	"fmt"

	"sxfs/raid/internal/label"
	"sxfs/raid/internal/mover"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/space"
	"sxfs/raid/internal/stripe"
)

// BeginReshape gives new stripes a layout, and plans to rewrite the old ones in it. It is
// a change for SetUp.
func (r *Runner) BeginReshape(ctx context.Context, target *stripe.Layout) (warnings []string, err error) {
	if err := r.checkReshape(target); err != nil {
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

func (r *Runner) checkReshape(target *stripe.Layout) error {
	layout := r.Catalog.Layout()
	moreReserve := r.Committer.Reserve(target) - r.Committer.Reserve(layout)
	var rooms []pool.Room
	for _, room := range r.Pool.Rooms(true) {
		rooms = append(rooms, room.Less(moreReserve))
	}
	if missing := target.Width() - len(rooms); missing > 0 {
		return fmt.Errorf("%w: width %d needs as many working disks, and there are %d; use --width %d, or first add %d with: sxfs disk add MOUNTPOINT NEW_DISK",
			stripe.ErrBadLayout, target.Width(), len(rooms), len(rooms), missing)
	}
	if target == layout && r.countOutdated() == 0 {
		return nil
	}
	if err := r.Space.CheckFit(target, rooms); err != nil {
		return fmt.Errorf("%w; free that much, or first run: sxfs disk add MOUNTPOINT NEW_DISK", err)
	}
	return nil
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
