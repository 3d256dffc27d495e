package mover

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"syscall"
	"time"

	"sxfs/metadata"
	"sxfs/raid/internal/catalog"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/walk"
)

var errNoRoomToMove = fmt.Errorf("there is no room to move data to; free some, or add a disk: %w", syscall.ENOSPC)

// Rewrite moves all that can be read of some kinds of stripes into new ones.
func (m *Mover) Rewrite(ctx context.Context, due func(catalog.Kind) bool, lost Lost, stats *walk.Stats) error {
	if err := errors.Join(m.committer.Commit(), m.committer.Recount()); err != nil {
		return err
	}
	stats.Total = stats.Done + m.catalog.Count(due)
	stats.Advance(0)
	// Those that free as many slots as they take come first, and may borrow them.
	layout, active := m.catalog.Layout(), catalog.SetOf(m.pool, (*pool.Member).Active)
	repays := func(k catalog.Kind) bool {
		return due(k) && k.Capacity()*int64(layout.Width()) <= int64(layout.Capacity*k.Disks.Common(active))
	}
	if err := m.rewriteAll(ctx, repays, pool.ForRewrite, lost, stats); err != nil {
		return err
	}
	deepest := pool.ForMove // redundancy comes before the cleaner's reserve, but a looser layout does not
	if m.catalog.Count(func(k catalog.Kind) bool { return due(k) && m.compareDensity(k) > 0 }) > 0 {
		deepest = pool.ForData
	}
	if err := m.rewriteAll(ctx, func(k catalog.Kind) bool { return due(k) && !repays(k) }, deepest, lost, stats); err != nil {
		return err
	}
	stats.Unrecoverable.Store(int64(m.catalog.DamagedStripes()))
	return errors.Join(m.committer.Recount(), m.committer.Commit())
}

// compareDensity compares the data that a stripe holds for each slot with what new ones do.
func (m *Mover) compareDensity(k catalog.Kind) int {
	layout := m.catalog.Layout()
	return cmp.Compare(k.Capacity()*int64(layout.Width()), int64(layout.Capacity)*int64(k.Geometry.Width))
}

// rewriteAll is one pass of Rewrite.
func (m *Mover) rewriteAll(ctx context.Context, due func(catalog.Kind) bool, deepest pool.Purpose, lost Lost, stats *walk.Stats) error {
	if m.catalog.Count(due) == 0 {
		return nil
	}
	var ids []metadata.StripeID
	workDownTo := func(left int) error {
		for len(ids) > left {
			if err := errors.Join(ctx.Err(), m.committer.Writable(), stats.Interrupted()); err != nil {
				return err
			}
			rest, before := m.walker.Pace(ctx, time.Second), len(ids)
			if err := m.rewriteSome(&ids, deepest, lost, stats); err != nil {
				return err
			}
			stats.Advance(before - len(ids))
			rest()
		}
		return nil
	}
	err := m.walker.Run(ctx, walk.Walk{
		Want: func(_ *metadata.Tx, s metadata.Stripe) bool { return due(catalog.KindOf(s)) },
		After: func(group []metadata.Stripe, _ metadata.StripeID) error {
			for _, s := range group {
				ids = append(ids, s.ID)
			}
			if err := stats.Interrupted(); err != nil {
				return err
			}
			return workDownTo(4*walk.GroupSize - 1) // enough to fill the targets
		},
	}, stats)
	if err != nil {
		return err
	}
	return workDownTo(0)
}

// rewriteSome takes one step, and fails with ENOSPC if there is no room for that. It goes
// as deep into the reserve as it may only if there is no other room.
func (m *Mover) rewriteSome(ids *[]metadata.StripeID, deepest pool.Purpose, lost Lost, stats *walk.Stats) error {
	count := func(mv *move) bool {
		stats.Read.Add(int64(len(mv.targets)*mv.layout.Capacity - mv.room))
		stats.Written.Add(int64(mv.filled() * mv.layout.ImageSize()))
		return true
	}
	purposes := []pool.Purpose{pool.ForData, deepest}
	if deepest > pool.ForMove {
		purposes = slices.Insert(purposes, 1, pool.ForMove)
	}
	for _, purpose := range purposes {
		if purpose != pool.ForData {
			if err := m.shareReserve(purpose); err != nil {
				return err
			}
		}
		before := len(*ids)
		m.mu.Lock()
		moved, err := m.moveIf(ids, purpose, lost, count)
		m.mu.Unlock()
		if errors.Is(err, errNoSlots) {
			err = nil
		}
		if moved || err != nil || len(*ids) < before {
			return err
		}
		if _, err := m.Reclaim(lost); err != nil {
			return err
		}
	}
	return errNoRoomToMove
}

// ShrinkToFit makes the stripes fewer until the active disks have room for them all,
// by cleaning and then by rewriting those that a new layout holds in fewer slots.
func (m *Mover) ShrinkToFit(ctx context.Context, lost Lost, stats *walk.Stats) (err error) {
	tooMany := func() bool {
		_, more := m.space.Potential()
		return more <= 0 && len(m.pool.Candidates(nil)) >= m.catalog.Layout().Width()
	}
	for cleaned := true; cleaned && err == nil && tooMany(); {
		m.mu.Lock()
		cleaned, err = m.cleanStep(neededShare, lost)
		m.mu.Unlock()
		err = errors.Join(err, m.committer.Commit(), ctx.Err())
	}
	looser := func(k catalog.Kind) bool { return m.compareDensity(k) < 0 }
	if err != nil || m.catalog.Count(looser) == 0 || !tooMany() {
		return err
	}
	if err := m.Rewrite(ctx, looser, lost, stats); !pool.Full(err) {
		return err
	}
	return nil
}
