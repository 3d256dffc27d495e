package raid

import (
	"cmp"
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
	parallelStripes = 8
	// stripesPerView bounds a transaction that looks through stripes, since writers wait for it.
	stripesPerView = 4096
)

// jobs lets one job run at a time. One that the array starts by itself gives
// way to one that a user asks for.
type jobs struct {
	running sync.Mutex
	current atomic.Pointer[Job]

	mu      sync.Mutex
	asked   bool
	stopOwn context.CancelFunc
}

var errBusy = errors.New("another job is running already; wait for it to end")

// begin starts a job that a user asked for, and returns the function that ends it.
func (j *jobs) begin() (end func(), err error) {
	j.mu.Lock()
	busy := j.asked
	if j.asked = true; j.stopOwn != nil {
		j.stopOwn()
	}
	j.mu.Unlock()
	if busy {
		return nil, errBusy
	}
	j.running.Lock()
	return func() {
		j.current.Store(nil)
		j.running.Unlock()
		j.mu.Lock()
		defer j.mu.Unlock()
		j.asked = false
	}, nil
}

// whenFree runs work, unless or until a user asks for a job.
func (j *jobs) whenFree(ctx context.Context, work func(context.Context)) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	j.mu.Lock()
	free := !j.asked && j.running.TryLock()
	if free {
		j.stopOwn = cancel
	}
	j.mu.Unlock()
	if !free {
		return
	}
	defer j.running.Unlock()
	defer j.current.Store(nil)
	work(ctx)
}

// A tally adds up what a job did.
type tally struct {
	meter
	repaired, unrecoverable, unfinished, unverified atomic.Int64
	targets                                         sync.Map // the members that strips are rebuilt onto

	retries     int
	unasked     bool         // the array began it by itself
	name        string       // of the job that Status shows
	done, total int64        // stripes
	report      func()       // may be nil
	interrupt   func() error // may be nil; asked between groups whether the job must stop
}

// newTally returns the tally of a job that Status shows. progress may be nil.
func (a *Array) newTally(name string, progress func(Progress)) *tally {
	t, speed := &tally{name: name}, new(speedometer)
	t.report = func() {
		speed.note(a.host.Now(), t.done)
		p := speed.estimate(t.done, t.total, a.layout().Capacity)
		if a.jobs.current.Store(&Job{t.name, p}); progress != nil {
			progress(p)
		}
	}
	return t
}

// patience tells whether the job should try once more.
func (t *tally) patience() bool {
	t.retries++
	return t.retries < 20
}

func (t *tally) interruption() error {
	if t.interrupt == nil {
		return nil
	}
	return t.interrupt()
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
	if t.done += int64(stripes); t.report != nil {
		t.report()
	}
}

// A walk is one pass over the stripes that exist when it starts.
type walk struct {
	from, end metadata.StripeID                        // 0 for all
	want      func(*metadata.Tx, metadata.Stripe) bool // nil wants all
	work      func(*visit) (*repair, error)            // the repair, if any, is installed with those of its group
	// rest is how long to leave the disks to users, if there are any, for each second of work.
	rest time.Duration
	// after, if set, is told where the walk would go on from, and may end it.
	after func(next metadata.StripeID) error
	group int // the size of its groups, if not groupSize
}

func (a *Array) walk(ctx context.Context, w walk, t *tally) error {
	end := cmp.Or(w.end, metadata.StripeID(a.nextStripe.Load()))
	for next := w.from; next < end; {
		if err := errors.Join(ctx.Err(), a.ledger.Quorum()); err != nil {
			return err
		}
		rest := a.pace(ctx, w.rest)
		var group []metadata.Stripe
		err := a.store.View(func(tx *metadata.Tx) error {
			group, next = nextGroup(tx, next, end, w)
			for _, s := range group {
				a.pin(s.ID)
			}
			return nil
		})
		if err == nil {
			err = errors.Join(a.workOn(group, w, t), a.recordBadStrips())
		}
		for _, s := range group {
			a.unpin(s.ID)
		}
		if t.advance(len(group)); err == nil && w.after != nil {
			err = w.after(next)
		}
		if err != nil {
			return err
		}
		rest()
	}
	return nil
}

// pace is called before a piece of work, and what it returns after. If users were
// active meanwhile, that rests for so long for each second that the work took.
func (a *Array) pace(ctx context.Context, rest time.Duration) func() {
	began, requests := a.host.Now(), a.requests.Load()
	return func() {
		if a.requests.Load() != requests {
			a.host.Sleep(ctx, time.Duration(a.host.Now().Sub(began).Seconds()*float64(rest)))
		}
	}
}

// nextGroup returns the next wanted stripes, and the id to go on from.
func nextGroup(tx *metadata.Tx, from, end metadata.StripeID, w walk) ([]metadata.Stripe, metadata.StripeID) {
	var group []metadata.Stripe
	looked := 0
	for s := range tx.Stripes(from) {
		if looked++; s.ID >= end || len(group) == cmp.Or(w.group, groupSize) || looked > stripesPerView {
			return group, s.ID
		}
		if w.want == nil || w.want(tx, s) {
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
	err = errors.Join(err, a.install(repairs))
	for _, r := range repairs {
		if r.refused {
			t.unfinished.Add(1)
		}
	}
	return err
}

// runJob runs a job that a user asked for, between two commits: the first gives
// all full stripes records, and the second makes the job's work durable.
func (a *Array) runJob(job func() error) error {
	end, err := a.jobs.begin()
	if err != nil {
		return err
	}
	defer end()
	defer a.retryIfHealable() // what a job leaves undone, the healer takes up
	a.pool.Probe()
	if err := a.Writable(); err != nil {
		return err
	}
	if err := a.Commit(); err != nil {
		return err
	}
	if err = job(); err == nil {
		a.cleaner.mu.Lock()
		err = a.evacuateDamaged()
		a.cleaner.mu.Unlock()
	}
	if commitErr := a.Commit(); commitErr != nil {
		return errors.Join(err, commitErr)
	}
	return errors.Join(err, a.publish())
}
