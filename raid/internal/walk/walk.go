// Package walk takes a job through the stripes, in groups. Every scrub, rebuild, balance,
// reshape and verification is such a walk. It holds the store's lock only for one group
// at a time, keeps a group pinned while it is worked on, and rests while users are active.
package walk

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"sxfs/metadata"
	"sxfs/raid/internal/catalog"
	"sxfs/raid/internal/chores"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/ledger"
	"sxfs/raid/internal/repair"
)

const (
	// A walk takes stripes in groups, which it works on in parallel and syncs together.
	GroupSize       = 32
	ParallelStripes = 8
	// The disks stop between groups, so those grow while they take less than a time.
	largestGroup, groupTime = 8 * GroupSize, 2 * time.Second
)

// A Walker is safe for concurrent use.
type Walker struct {
	ledger          *ledger.Ledger
	catalog         *catalog.Catalog
	repairer        *repair.Repairer
	signals         *chores.Signals
	recordBadStrips func() error
}

// New returns a walker. recordBadStrips is the committer's.
func New(l *ledger.Ledger, c *catalog.Catalog, r *repair.Repairer, signals *chores.Signals, recordBadStrips func() error) *Walker {
	return &Walker{l, c, r, signals, recordBadStrips}
}

// A Walk is one pass over the stripes that exist when it starts.
type Walk struct {
	From, End metadata.StripeID                        // 0 for all
	Want      func(*metadata.Tx, metadata.Stripe) bool // nil wants all
	Group     int                                      // the size of its groups; 0 to start with GroupSize
	// Work is done on each stripe. Its change, which may be nil, is installed with those of
	// its group. If there is no Work, nothing is pinned or counted, and all is left to After.
	Work func(*repair.Stripe) (*repair.Change, error)
	// After, if set, is told of each group and where the walk would go on from, and may end it.
	After func(group []metadata.Stripe, next metadata.StripeID) error
	// Rest is how long to leave the disks to users, if there are any, for each second of work.
	Rest time.Duration
}

// Run carries a walk out.
func (w *Walker) Run(ctx context.Context, walk Walk, stats *Stats) error {
	next, end := walk.From, cmp.Or(walk.End, w.catalog.NextID())
	if next >= end {
		return nil
	}
	return w.run(ctx, walk, stats, func(tx *metadata.Tx, size int) (group []metadata.Stripe, _ metadata.StripeID, more bool) {
		group, next = walk.nextGroup(tx, next, end, size)
		return group, next, next < end
	})
}

// A source returns the next wanted stripes, up to a number, and the id to go on from.
type source func(tx *metadata.Tx, size int) (group []metadata.Stripe, next metadata.StripeID, more bool)

func (w *Walker) run(ctx context.Context, walk Walk, stats *Stats, nextGroup source) error {
	h, size := w.ledger.Pool.Host, cmp.Or(walk.Group, GroupSize)
	for more := true; more; {
		if err := errors.Join(ctx.Err(), w.ledger.Quorum()); err != nil {
			return err
		}
		rest, began := w.Pace(ctx, walk.Rest), h.Now()
		var group []metadata.Stripe
		var next metadata.StripeID
		err := w.catalog.View(func(tx *metadata.Tx) error {
			group, next, more = nextGroup(tx, size)
			for i := 0; walk.Work != nil && i < len(group); i++ {
				w.catalog.Pin(group[i].ID)
			}
			return nil
		})
		if walk.Work != nil {
			if err == nil {
				err = errors.Join(w.workOn(group, walk, stats), w.recordBadStrips())
			}
			for _, s := range group {
				w.catalog.Unpin(s.ID)
			}
			stats.Advance(len(group))
			if walk.Group == 0 && h.Script == nil {
				size = nextSize(size, h.Now().Sub(began))
			}
		}
		if err == nil && walk.After != nil {
			err = walk.After(group, next)
		}
		if err != nil {
			return err
		}
		rest()
	}
	return nil
}

func nextSize(size int, took time.Duration) int {
	switch {
	case took < groupTime:
		return min(2*size, largestGroup)
	case took > 2*groupTime:
		return max(size/2, GroupSize)
	}
	return size
}

// Pace is called before a piece of work, and what it returns after. If users were
// active meanwhile, that rests for so long for each second that the work took.
func (w *Walker) Pace(ctx context.Context, rest time.Duration) func() {
	h := w.ledger.Pool.Host
	began, requests := h.Now(), w.signals.Requests.Load()
	return func() {
		if w.signals.Requests.Load() != requests {
			h.Sleep(ctx, time.Duration(h.Now().Sub(began).Seconds()*float64(rest)))
		}
	}
}

func (walk Walk) wants(tx *metadata.Tx, s metadata.Stripe) bool {
	return walk.Want == nil || walk.Want(tx, s)
}

// nextGroup returns the next wanted stripes, and the id to go on from.
func (walk Walk) nextGroup(tx *metadata.Tx, from, end metadata.StripeID, size int) ([]metadata.Stripe, metadata.StripeID) {
	var group []metadata.Stripe
	looked := 0
	for s := range tx.Stripes(from) {
		if s.ID >= end || len(group) == size || looked == catalog.StripesPerView {
			return group, s.ID
		}
		if walk.wants(tx, s) {
			group = append(group, s)
		}
		looked++
	}
	return group, end
}

func (w *Walker) workOn(group []metadata.Stripe, walk Walk, stats *Stats) error {
	var (
		mu      sync.Mutex
		changes []*repair.Change
	)
	err := host.EachUpTo(w.ledger.Pool.Host, ParallelStripes, group, func(record metadata.Stripe) error {
		s, err := w.repairer.Open(record, &stats.Meter)
		if err != nil {
			return err
		}
		change, err := walk.Work(s)
		mu.Lock()
		defer mu.Unlock()
		if !change.Empty() {
			changes = append(changes, change)
		}
		return err
	})
	if len(changes) == 0 {
		return err
	}
	err = errors.Join(err, w.repairer.Install(changes))
	for _, change := range changes {
		if change.Refused {
			stats.Unfinished.Add(1)
		}
	}
	return err
}
