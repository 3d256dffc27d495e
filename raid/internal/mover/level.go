package mover

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"sxfs/metadata"
	"sxfs/raid/internal/catalog"
	"sxfs/raid/internal/chores"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/repair"
	"sxfs/raid/internal/walk"
)

var errLevel = errors.New("the disks are level")

// Level moves strips until about as many more stripes fit as would if all had
// been written to the disks as they are now.
//
// For that many to fit, no disk's room past that number is of any use. So strips
// go to the disks that have more, from those that have less.
func (m *Mover) Level(ctx context.Context, stats *walk.Stats) error {
	if err := m.committer.Commit(); err != nil {
		return err
	}
	best, goal := m.space.Potential()
	if m.freeStripes() >= goal-best/100-1 {
		return nil
	}
	return m.LevelFor(ctx, goal, stats)
}

// LevelFor is Level until a number of stripes fit.
func (m *Mover) LevelFor(ctx context.Context, goal int64, stats *walk.Stats) error {
	l := newLeveller(m.pool, goal)
	maps.DeleteFunc(l.surplus, func(d *pool.Member, surplus int64) bool { return d.Sick() && surplus > 0 })
	stats.Total = stats.Done + m.catalog.Total()
	stats.Advance(0)
	return m.levelBy(ctx, l, time.Second, stats)
}

// gatherRoom moves strips until a few more stripes fit, if there is room for them but
// on too few disks. It tells whether it got any nearer. It needs the lock.
func (m *Mover) gatherRoom() (bool, error) {
	const few = 4
	free := m.freeStripes()
	_, more := m.space.Potential()
	if more <= free {
		return false, nil
	}
	goal := min(more, free+few)
	l := newLeveller(m.pool, goal)
	if maps.Equal(l.surplus, m.unlevelled) && m.levelAgain.Ahead(m.pool.Host.Now()) {
		return false, nil // it would go through all stripes in vain again
	}
	before, surplus := l.shortfall(), maps.Clone(l.surplus)
	err := m.levelBy(context.Background(), l, 0, new(walk.Stats))
	if err == nil && maps.Equal(l.surplus, surplus) {
		m.unlevelled = surplus
		m.levelAgain.Set(m.pool.Host.Now().Add(chores.RetryAfter)) // the cause may pass
	}
	return newLeveller(m.pool, goal).shortfall() < before, err
}

// shareReserve moves strips until each disk has a slot left for a purpose. A move to a
// wider layout takes from more disks than it gives back to.
func (m *Mover) shareReserve(purpose pool.Purpose) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	l := newLeveller(m.pool, int64(1-purpose.Depth()))
	l.purpose = purpose
	if err := m.levelBy(context.Background(), l, 0, new(walk.Stats)); err != nil {
		return err
	}
	m.committer.ReleaseUnpinned()
	return nil
}

func (m *Mover) levelBy(ctx context.Context, l *leveller, rest time.Duration, stats *walk.Stats) error {
	if l.finished() != nil {
		return nil
	}
	err := m.walker.Run(ctx, walk.Walk{
		Rest: rest,
		Work: func(s *repair.Stripe) (change *repair.Change, err error) {
			change = l.choose(s)
			if s.Copy(change) != nil {
				_, err = s.Examine(nil) // and it stays where it is
			}
			return change, err
		},
		After: func([]metadata.Stripe, metadata.StripeID) error {
			return errors.Join(stats.Interrupted(), l.finished())
		},
	}, stats)
	if err != nil && !errors.Is(err, errLevel) {
		return err
	}
	return m.committer.Commit()
}

// A leveller chooses the strips to move.
type leveller struct {
	pool    *pool.Pool
	purpose pool.Purpose

	mu      sync.Mutex
	surplus map[*pool.Member]int64 // the room of each disk beyond the goal
}

// newLeveller returns one that makes room for a number of stripes.
func newLeveller(p *pool.Pool, goal int64) *leveller {
	l := &leveller{pool: p, surplus: make(map[*pool.Member]int64)}
	for d, room := range p.Rooms(false) {
		l.surplus[d] = int64(room.Balance()) - goal
	}
	return l
}

// shortfall is how many slots the disks lack in all. It must not run beside choose.
func (l *leveller) shortfall() (slots int64) {
	for _, surplus := range l.surplus {
		slots += max(0, -surplus)
	}
	return slots
}

func (l *leveller) finished() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if surpluses := append(slices.Collect(maps.Values(l.surplus)), 0); slices.Max(surpluses) <= 0 || slices.Min(surpluses) >= 0 {
		return errLevel
	}
	return nil
}

// choose takes slots for the strips of one stripe that should move.
func (l *leveller) choose(s *repair.Stripe) *repair.Change {
	l.mu.Lock()
	defer l.mu.Unlock()
	change := s.NewChange()
	// The disks that it is not on are for the strips that it lacks. One of them may be why
	// it lacks any, and about to go again.
	if absent := len(s.Absent()); absent > 0 && len(l.pool.Candidates(catalog.PlacesOf(s.Record))) <= absent {
		return change
	}
	columns := s.Columns()
	slices.SortStableFunc(columns, func(a, b int) int { return int(l.surplus[s.Member(a)] - l.surplus[s.Member(b)]) })
	for _, column := range columns {
		from, candidates := s.Member(column), l.pool.Candidates(change.Beside(column))
		if l.surplus[from] >= 0 || len(candidates) == 0 {
			break
		}
		to := slices.MaxFunc(candidates, func(a, b *pool.Member) int { return int(l.surplus[a] - l.surplus[b]) })
		if l.surplus[to] <= 0 {
			break
		}
		if place := l.pool.TakeOn(to, l.purpose); !place.Nowhere() {
			change.Add(column, place)
			l.surplus[from]++
			l.surplus[to]--
		}
	}
	return change
}
