package raid

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"syscall"
	"time"

	"sxfs/metadata"
	"sxfs/raid/internal/label"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/stripe"
)

// ReshapeOptions describe a new geometry. A zero Parity or Width keeps the present
// one. With no Code, the best for a new parity or width is chosen.
type ReshapeOptions struct {
	Parity, Width int
	Code          string
}

// Reshape gives new stripes another geometry, and rewrites the old ones in it.
// progress may be nil.
func (a *Array) Reshape(ctx context.Context, o ReshapeOptions, progress func(Progress)) (RebuildReport, error) {
	var target *stripe.Layout
	return a.pursue(ctx, progress, func() (warnings []string, err error) {
		if target, err = a.targetLayout(o); err != nil {
			return nil, fmt.Errorf("%w: %w", ErrBadLayout, err)
		}
		if err := a.checkReshape(target); err != nil {
			return nil, err
		}
		if _, advice := stranded(a.pool.RoomList(true), target.Geometry); advice != "" {
			warnings = []string{advice}
		}
		if a.pool.FreeStripes(a.layout().Width()) == 0 { // for the open stripe
			if _, err := a.reclaim(noDisk); err != nil {
				return warnings, err
			}
		}
		if err := a.switchTo(target); err != nil {
			return warnings, err
		}
		return warnings, a.remirror(ctx)
	}, func() bool { return a.layout() == target && a.census.count(a.outdated) == 0 })
}

func (a *Array) targetLayout(o ReshapeOptions) (*stripe.Layout, error) {
	now := a.layout()
	width, parity := cmp.Or(o.Width, now.Width()), cmp.Or(o.Parity, now.Parity())
	if o.Code == "" && width == now.Width() && parity == now.Parity() {
		return now, nil
	}
	g, err := stripe.Choose(o.Code, width, parity)
	if err != nil {
		return nil, err
	}
	if a.host.Small() {
		g = stripe.Shrink(g)
	}
	return stripe.LayoutOf(g)
}

func (a *Array) checkReshape(target *stripe.Layout) error {
	size, _ := a.store.Size()
	var rooms []pool.Room
	for _, room := range a.pool.Rooms(true) {
		rooms = append(rooms, room.Less(a.reserveWith(target, size)-a.reserveFor(size)))
	}
	if missing := target.Width() - len(rooms); missing > 0 {
		return fmt.Errorf("%w: width %d needs as many working disks, and there are %d; use --width %d, or first add %d with: sxfs disk add MOUNTPOINT NEW_DISK",
			ErrBadLayout, target.Width(), len(rooms), len(rooms), missing)
	}
	if target == a.layout() && a.census.count(a.outdated) == 0 {
		return nil
	}
	if err := a.checkFit(target, rooms); err != nil {
		return fmt.Errorf("%w; free that much, or first run: sxfs disk add MOUNTPOINT NEW_DISK", err)
	}
	return nil
}

// switchTo makes a layout that of new stripes. The journal cannot say which
// geometry an open stripe has, so that is sealed and committed first.
func (a *Array) switchTo(target *stripe.Layout) error {
	a.cleaner.mu.Lock()
	defer a.cleaner.mu.Unlock()
	a.writer.mu.Lock()
	defer a.writer.mu.Unlock()
	if target != a.layout() {
		if err := a.sealEarly(); err != nil {
			return err
		}
		if err := a.Commit(); err != nil {
			return err
		}
	}
	a.commitMu.Lock()
	defer a.commitMu.Unlock()
	if target.Parity() < a.layout().Parity() { // which may not cover the disks that are gone
		for _, m := range a.vacancies() {
			m.Leaving.Store(true)
		}
	}
	a.newStripes.Store(target)
	size, _ := a.store.Size()
	a.grant(size)
	return a.replan(func(p *label.Plan) { p.Reshape = true })
}

// outdated tells whether a stripe has another geometry than new ones get.
func (a *Array) outdated(k kind) bool { return k.geometry != a.layout().Geometry }

func (a *Array) reshape(ctx context.Context, t *tally) error {
	err := a.rewrite(ctx, a.outdated, noDisk, t)
	if pool.Full(err) { // the room may be on the wrong disks
		left := a.census.count(a.outdated)
		if err = errors.Join(a.level(ctx, t), a.rewrite(ctx, a.outdated, noDisk, t)); pool.Full(err) && a.census.count(a.outdated) < left {
			return errReplan
		}
	}
	if err != nil {
		return err
	}
	if a.census.count(a.outdated) > int64(a.damagedStripes()) && t.patience() {
		return errReplan // on a full array, the cleaner keeps the geometry of what it moves
	}
	err = a.finishStep(t, func(p *label.Plan) { p.Reshape, p.Balance = false, true })
	a.healer.due.Store(true) // disks that are gone may now hold nothing
	return err
}

// rewrite moves all that can be read of some kinds of stripes into new ones, which need
// not make up for strips on the disks that are lost.
func (a *Array) rewrite(ctx context.Context, due func(kind) bool, lost func(*pool.Member) bool, t *tally) error {
	if err := errors.Join(a.Commit(), a.recount()); err != nil {
		return err
	}
	t.total = t.done + a.census.count(due)
	t.advance(0)
	// Those that free as many slots as they take come first, and may borrow them.
	layout, active := a.layout(), setOf(a.pool, (*pool.Member).Active)
	repays := func(k kind) bool {
		return due(k) && k.capacity()*int64(layout.Width()) <= int64(layout.Capacity*k.disks.common(active))
	}
	if err := a.rewriteAll(ctx, repays, pool.ForRewrite, lost, t); err != nil {
		return err
	}
	deepest := pool.ForMove // redundancy comes before the cleaner's reserve, but a looser layout does not
	if a.census.count(func(k kind) bool { return due(k) && a.denser(k) }) > 0 {
		deepest = pool.ForData
	}
	if err := a.rewriteAll(ctx, func(k kind) bool { return due(k) && !repays(k) }, deepest, lost, t); err != nil {
		return err
	}
	t.unrecoverable.Store(int64(a.damagedStripes()))
	return errors.Join(a.recount(), a.Commit())
}

// rewriteAll is one pass of rewrite. It goes as deep into the reserve as it may only
// if there is no other room.
func (a *Array) rewriteAll(ctx context.Context, due func(kind) bool, deepest pool.Purpose, lost func(*pool.Member) bool, t *tally) error {
	if a.census.count(due) == 0 {
		return nil
	}
	var ids []metadata.StripeID
	for next, end := metadata.StripeID(0), metadata.StripeID(a.nextStripe.Load()); next < end || len(ids) > 0; {
		if err := errors.Join(ctx.Err(), a.Writable(), t.interruption()); err != nil {
			return err
		}
		if next < end && len(ids) < 4*groupSize { // enough to fill the targets
			err := a.store.View(func(tx *metadata.Tx) error {
				var group []metadata.Stripe
				group, next = nextGroup(tx, next, end, walk{want: func(_ *metadata.Tx, s metadata.Stripe) bool { return due(kindOf(s)) }})
				for _, s := range group {
					ids = append(ids, s.ID)
				}
				return nil
			})
			if err != nil {
				return err
			}
			continue
		}
		rest, before := a.pace(ctx, time.Second), len(ids)
		if err := a.rewriteSome(&ids, deepest, lost, t); err != nil {
			return err
		}
		t.advance(before - len(ids))
		rest()
	}
	return nil
}

// rewriteSome takes one step, and fails with ENOSPC if there is no room for that.
func (a *Array) rewriteSome(ids *[]metadata.StripeID, deepest pool.Purpose, lost func(*pool.Member) bool, t *tally) error {
	count := func(m *move) bool {
		t.read.Add(int64(len(m.targets)*m.layout.Capacity - m.room))
		t.written.Add(int64(m.filled() * m.layout.ImageSize()))
		return true
	}
	for _, purpose := range []pool.Purpose{pool.ForData, deepest} {
		if purpose != pool.ForData {
			if err := a.shareReserve(purpose); err != nil {
				return err
			}
		}
		before := len(*ids)
		a.cleaner.mu.Lock()
		moved, err := a.moveIf(ids, purpose, lost, count)
		a.cleaner.mu.Unlock()
		if errors.Is(err, errNoSlots) {
			err = nil
		}
		if moved || err != nil || len(*ids) < before {
			return err
		}
		if _, err := a.reclaim(lost); err != nil {
			return err
		}
	}
	return fmt.Errorf("there is no room to move data to; free some, or add a disk: %w", syscall.ENOSPC)
}

// denser tells whether a stripe holds more data for each slot than new ones do.
func (a *Array) denser(k kind) bool {
	layout := a.layout()
	return k.capacity()*int64(layout.Width()) > int64(layout.Capacity)*int64(k.geometry.Width)
}

// looser tells whether a stripe holds less.
func (a *Array) looser(k kind) bool {
	layout := a.layout()
	return k.capacity()*int64(layout.Width()) < int64(layout.Capacity)*int64(k.geometry.Width)
}
