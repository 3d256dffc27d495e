package jobs

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"sxfs/raid/internal/ledger"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/walk"
)

const (
	// ScrubTick is how often to run a scrubber's Background chore.
	ScrubTick = time.Second
	// scrubRatePerDisk gets through a disk of 20 TB in a week.
	scrubRatePerDisk = 32 << 20
	// scrubPatience is how long a scrub that nobody waits for waits for a missing disk.
	scrubPatience = 10 * time.Minute
)

// Background returns the chore that does as much of a pass that is due as a rate, in
// bytes a second, allows by now. A rate of 0 is the default.
func (s *Scrubber) Background(ctx context.Context, interval time.Duration, rate int64) func() {
	var credit int64 // the bytes that it may read
	var creditAt time.Time
	r := s.runner
	return func() {
		now, rate := r.host.Now(), cmp.Or(rate, scrubRatePerDisk*int64(len(r.Pool.Candidates(nil))))
		credit = min(rate, credit+int64(min(now.Sub(creditAt), time.Minute).Seconds()*float64(rate)))
		creditAt = now
		if credit > 0 && s.isDue(interval) && s.mayRun() {
			r.whenFree(ctx, func(ctx context.Context) { credit -= s.scrubSome(ctx, interval, credit, now) })
		}
	}
}

// scrubSome scrubs for about a tick or a number of bytes, and returns how many it read.
func (s *Scrubber) scrubSome(ctx context.Context, interval time.Duration, bytes int64, began time.Time) int64 {
	r, j := s.runner, new(job)
	var err error
	if s.currentPass().Next == 0 && s.isDue(interval) {
		err = s.beginPass(ctx, j)
	}
	if err == nil {
		group := int(max(1, min(walk.ParallelStripes/2, bytes/int64(r.Catalog.Layout().ImageSize()))))
		err = s.continuePass(ctx, group, j, func() error {
			if j.Read.Load() >= bytes || r.Signals.HealingDue.Load() || r.host.Now().Sub(began) >= ScrubTick {
				return errScrubStopped
			}
			return nil
		})
	}
	if err == nil {
		r.host.Log.Info("scrub finished", "event", "job_finished", "job", "scrub", "disks_not_read", len(r.Pool.Select(ledger.Absent)))
	} else if !errors.Is(err, errScrubStopped) && ctx.Err() == nil {
		r.host.Log.Warn("scrubbing", "error", err)
	}
	return j.Read.Load()
}

// isDue tells whether a pass is under way, or it is time for a new one. One that began in
// the future was stamped by a wrong clock, and says nothing of when it really began.
func (s *Scrubber) isDue(interval time.Duration) bool {
	p := s.currentPass()
	age := s.runner.host.Date().Sub(p.Began)
	misdated := age < -clockSlack && interval < math.MaxInt64
	return !p.Paused && (p.Next != 0 || age >= interval || misdated)
}

// mayRun is false while healing is due, or a disk has only just gone. A scrub without
// that would leave all its strips to be verified.
func (s *Scrubber) mayRun() bool {
	r := s.runner
	awaited := func(m *pool.Member) bool { return !r.Members.GivenUp(m) && m.OfflineFor() < scrubPatience }
	return r.Committer.Writable() == nil && !r.Signals.HealingDue.Load() && !slices.ContainsFunc(r.Pool.Select(ledger.Absent), awaited)
}
