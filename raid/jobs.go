package raid

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"sxfs/metadata"
	"sxfs/raid/internal/host"
)

const (
	probeInterval = time.Second
	// A job takes stripes in groups, which it works on in parallel and syncs together.
	groupSize       = 32
	parallelStripes = 4
	// stripesPerView bounds a transaction that looks through stripes, since writers wait for it.
	stripesPerView = 4096
)

// Progress counts the stripes of a job.
type Progress struct {
	Done  int64 `json:"done"`
	Total int64 `json:"total"`
}

// jobs lets one job run at a time. Healing gives way to one that a user asks for.
type jobs struct {
	running    sync.Mutex
	healingDue atomic.Bool

	mu          sync.Mutex
	asked       bool
	stopHealing context.CancelFunc
}

// begin starts a job that a user asked for, and returns the function that ends it.
func (j *jobs) begin() (end func(), err error) {
	j.mu.Lock()
	busy := j.asked
	if j.asked = true; j.stopHealing != nil {
		j.stopHealing()
	}
	j.mu.Unlock()
	if busy {
		return nil, errors.New("a scrub or a rebuild is running already; wait for it to end")
	}
	j.running.Lock()
	return func() {
		j.running.Unlock()
		j.mu.Lock()
		defer j.mu.Unlock()
		j.asked = false
	}, nil
}

// whenFree runs work, unless or until a user asks for a job. It tells whether
// work ran to its end.
func (j *jobs) whenFree(ctx context.Context, work func(context.Context)) bool {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	j.mu.Lock()
	free := !j.asked && j.running.TryLock()
	j.stopHealing = cancel
	j.mu.Unlock()
	if !free {
		return false
	}
	defer j.running.Unlock()
	work(ctx)
	return ctx.Err() == nil
}

// heal brings up to date the disks that were behind.
func (a *Array) heal(ctx context.Context) {
	if !a.jobs.healingDue.Swap(false) {
		return
	}
	finished := a.jobs.whenFree(ctx, func(ctx context.Context) {
		if err := a.catchUp(ctx, new(tally)); err != nil && ctx.Err() == nil {
			a.log.Warn("catching up the disks that were behind", "error", err)
		}
	})
	if !finished {
		a.jobs.healingDue.Store(true)
	}
}

// A tally adds up what a job did.
type tally struct {
	meter
	repaired, unrecoverable, unfinished atomic.Int64

	progress func(Progress) // may be nil
	Progress
}

func (t *tally) note(f finding) {
	t.repaired.Add(f.repaired)
	if len(f.lost) > 0 {
		t.unrecoverable.Add(1)
	} else if f.bad {
		t.unfinished.Add(1)
	}
}

func (t *tally) advance(stripes int) {
	t.Done += int64(stripes)
	if t.progress != nil {
		t.progress(Progress{t.Done, max(t.Done, t.Total)})
	}
}

// A walk is one pass over the stripes that exist when it starts.
type walk struct {
	want func(*metadata.Tx, metadata.Stripe) bool
	work func(*visit) (*repair, error) // the repair, if any, is installed with those of its group
}

func (a *Array) walk(ctx context.Context, w walk, t *tally) error {
	end := metadata.StripeID(a.nextStripe.Load())
	for next := metadata.StripeID(0); next < end; {
		if err := errors.Join(ctx.Err(), a.ledger.Quorum()); err != nil {
			return err
		}
		var group []metadata.Stripe
		err := a.store.View(func(tx *metadata.Tx) error {
			group, next = a.pinGroup(tx, next, end, w.want)
			return nil
		})
		if err == nil {
			err = a.workOn(group, w, t)
		}
		for _, s := range group {
			a.unpin(s.ID)
		}
		if err != nil {
			return err
		}
		t.advance(len(group))
	}
	return nil
}

// pinGroup pins the next wanted stripes, and returns the id to go on from.
func (a *Array) pinGroup(tx *metadata.Tx, from, end metadata.StripeID, want func(*metadata.Tx, metadata.Stripe) bool) ([]metadata.Stripe, metadata.StripeID) {
	var group []metadata.Stripe
	looked := 0
	for s := range tx.Stripes(from) {
		if looked++; s.ID >= end || len(group) == groupSize || looked > stripesPerView {
			return group, s.ID
		}
		if want(tx, s) {
			a.pin(s.ID)
			group = append(group, s)
		}
	}
	return group, end
}

func (a *Array) workOn(group []metadata.Stripe, w walk, t *tally) error {
	var (
		mu      sync.Mutex
		repairs []*repair
	)
	err := host.EachUpTo(a.host, parallelStripes, group, func(s metadata.Stripe) error {
		v, err := a.visit(s, &t.meter)
		if err != nil {
			return err
		}
		r, err := w.work(v)
		mu.Lock()
		defer mu.Unlock()
		if r != nil {
			repairs = append(repairs, r)
		}
		return err
	})
	if len(repairs) == 0 {
		return err
	}
	return errors.Join(err, a.install(repairs))
}
