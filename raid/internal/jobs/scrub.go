package jobs

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"sxfs/metadata"
	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/repair"
	"sxfs/raid/internal/walk"
)

const (
	// scrubRest leaves users four fifths of the disks' time.
	scrubRest = 4 * time.Second
	// placeInterval is how often a pass records how far it has got.
	placeInterval = 5 * time.Second
	// clockSlack is how far in the future a stored time may lie and still be believed:
	// a clock that is kept in local time is out by less.
	clockSlack = 24 * time.Hour
)

var errScrubStopped = errors.New("the scrub was paused or cancelled")

// A Scrubber runs passes over all stripes. A pass has a record, so whether a
// user or the calendar started it, the background takes it up after a remount.
type Scrubber struct {
	runner *Runner
	speed  speedometer

	mu      sync.Mutex
	pass    metadata.Scrub // ahead of its record
	savedAt time.Time
}

// NewScrubber returns one that goes on with the recorded pass.
func NewScrubber(r *Runner) (*Scrubber, error) {
	s := &Scrubber{runner: r}
	if r.Committer.Salvaged() {
		return s, nil
	}
	return s, r.Catalog.View(func(tx *metadata.Tx) error { s.pass = tx.Scrub(); return nil })
}

func (s *Scrubber) currentPass() metadata.Scrub {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.pass
}

// changePass changes the pass, and records it if change says so.
func (s *Scrubber) changePass(change func(*metadata.Scrub) (save bool, err error)) error {
	s.mu.Lock()
	save, err := change(&s.pass)
	if save {
		s.savedAt = s.runner.host.Now()
	}
	s.mu.Unlock()
	if !save || err != nil {
		return err
	}
	return s.savePass()
}

func (s *Scrubber) savePass() error {
	return s.runner.Committer.Update(func(tx *metadata.Tx) error { tx.PutScrub(s.currentPass()); return nil })
}

// SavePlace records how far the pass under way has got, if the array takes changes.
func (s *Scrubber) SavePlace() error {
	if s.currentPass().Next == 0 || s.runner.Committer.Writable() != nil {
		return nil
	}
	return s.savePass()
}

// Steer changes the pass, durably.
func (s *Scrubber) Steer(change func(*metadata.Scrub)) error {
	if err := s.runner.Committer.Writable(); err != nil {
		return err
	}
	if err := s.changePass(func(p *metadata.Scrub) (bool, error) { change(p); return true, nil }); err != nil {
		return err
	}
	return s.runner.Committer.Commit()
}

// Status returns the pass, and its progress if it is under way.
func (s *Scrubber) Status() (pass metadata.Scrub, progress Progress) {
	r, pass := s.runner, s.currentPass()
	if pass.Finished.Sub(r.host.Date()) > clockSlack {
		pass.Finished = time.Time{} // by a wrong clock, and it would keep an alert from firing
	}
	if pass.Next != 0 {
		progress = s.speed.estimate(pass.Done, r.Catalog.Total(), r.Catalog.Layout().Capacity)
	}
	return pass, progress
}

// Scrub runs a whole pass, and then writes the strips that could not be while a disk was away.
func (s *Scrubber) Scrub(ctx context.Context, progress func(Progress)) (*walk.Stats, error) {
	r := s.runner
	j := r.newJob("scrub", progress)
	err := r.run(func() error {
		if err := s.beginPass(ctx, j); err != nil {
			return err
		}
		if err := s.continuePass(ctx, 0, j, func() error { r.HealIfDue(ctx); return nil }); err != nil {
			return err
		}
		if err := r.VerifySuspects(ctx); err != nil {
			return err
		}
		return r.restore(ctx, func(*pool.Member) bool { return false }, new(job))
	})
	return &j.Stats, err
}

func (s *Scrubber) beginPass(ctx context.Context, j *job) error {
	r := s.runner
	err := s.changePass(func(p *metadata.Scrub) (bool, error) {
		*p = metadata.Scrub{Next: 1, End: r.Catalog.NextID(), Began: r.host.Date(), Finished: p.Finished}
		return true, nil
	})
	if err != nil {
		return err
	}
	r.Pool.RetrySlowBlocks()
	read, repaired, err := r.Committer.ScrubLedger(ctx)
	j.Read.Add(read * disk.BlockSize)
	j.Repaired.Add(repaired)
	return err
}

// continuePass scrubs until the pass ends or is stopped, or goOn returns an error.
func (s *Scrubber) continuePass(ctx context.Context, group int, j *job, goOn func() error) error {
	r, at := s.runner, s.currentPass()
	j.Done, j.Total = at.Done, r.Catalog.Total()
	s.speed.note(r.host.Now(), j.Done)
	j.Advance(0)
	var doubted atomic.Bool
	err := r.Walker.Run(ctx, walk.Walk{
		From: at.Next, End: at.End, Rest: scrubRest, Group: group,
		Work: func(next *repair.Stripe) (*repair.Change, error) {
			f, err := next.Examine(nil)
			j.Note(f)
			for _, m := range f.Unread {
				if m.Doubt(next.Record.Commit) {
					doubted.Store(true)
				}
			}
			return nil, err
		},
		After: func(_ []metadata.Stripe, next metadata.StripeID) error {
			if doubted.Swap(false) { // the labels must say so before the pass goes past it
				r.Signals.HealingDue.Store(true)
				if err := r.Committer.WithLedger(r.Ledger.Publish); err != nil {
					return err
				}
			}
			return errors.Join(s.advance(next, j.Done), goOn())
		},
	}, &j.Stats)
	if err != nil {
		return err
	}
	return s.advance(0, j.Done)
}

// advance notes where the pass goes on from, or with 0 that it has ended.
func (s *Scrubber) advance(next metadata.StripeID, done int64) error {
	h := s.runner.host
	s.speed.note(h.Now(), done)
	return s.changePass(func(p *metadata.Scrub) (bool, error) {
		if p.Next == 0 || p.Paused {
			return false, errScrubStopped
		}
		p.Next, p.Done = next, done
		if next == 0 {
			p.Done, p.Finished = 0, h.Date()
		}
		return next == 0 || h.Now().Sub(s.savedAt) >= placeInterval, nil
	})
}
