package raid

import (
	"context"
	"errors"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"sxfs/metadata"
	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/journal"
	"sxfs/raid/internal/ledger"
	"sxfs/raid/internal/pool"
)

const (
	scrubTick = time.Second
	// scrubRatePerDisk gets through a disk of 20 TB in a week.
	scrubRatePerDisk = 32 << 20
	// scrubRest leaves users four fifths of the disks' time.
	scrubRest = 4 * time.Second
	// placeInterval is how often a pass records how far it has got.
	placeInterval = 5 * time.Second
	// scrubPatience is how long a scrub that nobody waits for waits for a missing disk.
	scrubPatience = 10 * time.Minute
	// clockSlack is how far in the future a stored time may lie and still be believed:
	// a clock that is kept in local time is out by less.
	clockSlack = 24 * time.Hour
)

var errScrubStopped = errors.New("the scrub was paused or cancelled")

// A ScrubReport says what a scrub found.
type ScrubReport struct {
	BytesRead int64 `json:"bytes_read"`
	// Repaired counts blocks of 4 KiB.
	Repaired int64 `json:"repaired"`
	// Unrecoverable counts stripes.
	Unrecoverable int64 `json:"unrecoverable"`
	// Unverified counts the stripes with a strip on a disk that was offline. Those
	// strips are read when it is back.
	Unverified   int64    `json:"unverified"`
	DamagedFiles []string `json:"damaged_files"`
}

// The scrubber runs passes over all stripes. A pass has a record, so whether a
// user or the calendar started it, the background takes it up after a remount.
type scrubber struct {
	mu      sync.Mutex
	pass    metadata.Scrub // ahead of its record
	savedAt time.Time
	speed   speedometer

	// These belong to the background.
	credit   int64 // the bytes that it may read
	creditAt time.Time
}

// changePass changes the pass, and records it if change says so.
func (a *Array) changePass(change func(*metadata.Scrub) (save bool, err error)) error {
	s := &a.scrubber
	s.mu.Lock()
	save, err := change(&s.pass)
	if save {
		s.savedAt = a.host.Now()
	}
	s.mu.Unlock()
	if !save || err != nil {
		return err
	}
	return a.savePass()
}

func (a *Array) savePass() error {
	return a.tidy(func(tx *metadata.Tx) error {
		tx.PutScrub(a.pass())
		return nil
	})
}

func (a *Array) pass() metadata.Scrub {
	a.scrubber.mu.Lock()
	defer a.scrubber.mu.Unlock()
	return a.scrubber.pass
}

// Scrub reads the labels, the logs and every stripe from the disks, checks
// checksums and parity, and repairs what it can. progress may be nil.
func (a *Array) Scrub(ctx context.Context, progress func(Progress)) (ScrubReport, error) {
	t := a.newTally("scrub", progress)
	err := a.runJob(func() error {
		if err := a.beginPass(ctx, t); err != nil {
			return err
		}
		if err := a.continuePass(ctx, groupSize, t, func() error { a.healIfDue(ctx); return nil }); err != nil {
			return err
		}
		return a.catchUp(ctx, new(tally))
	})
	files, filesErr := a.damagedFiles()
	return ScrubReport{
		BytesRead: t.read.Load(), Repaired: t.repaired.Load(), Unrecoverable: t.unrecoverable.Load(),
		Unverified: t.unverified.Load(), DamagedFiles: files,
	}, errors.Join(err, filesErr)
}

// PauseScrub stops the scrub under way, if any, and starts none until ResumeScrub or Scrub.
func (a *Array) PauseScrub() error { return a.steerScrub(func(p *metadata.Scrub) { p.Paused = true }) }

// ResumeScrub lets a paused scrub go on, in the background.
func (a *Array) ResumeScrub() error {
	return a.steerScrub(func(p *metadata.Scrub) { p.Paused = false })
}

// CancelScrub gives up the scrub under way, if any. The next starts when it is due.
func (a *Array) CancelScrub() error {
	return a.steerScrub(func(p *metadata.Scrub) { p.Next, p.Done, p.Paused = 0, 0, false })
}

func (a *Array) steerScrub(change func(*metadata.Scrub)) error {
	if err := a.Writable(); err != nil {
		return err
	}
	if err := a.changePass(func(p *metadata.Scrub) (bool, error) { change(p); return true, nil }); err != nil {
		return err
	}
	return a.Commit()
}

func (a *Array) beginPass(ctx context.Context, t *tally) error {
	err := a.changePass(func(p *metadata.Scrub) (bool, error) {
		*p = metadata.Scrub{Next: 1, End: metadata.StripeID(a.nextStripe.Load()), Began: a.host.Date(), Finished: p.Finished}
		return true, nil
	})
	if err != nil {
		return err
	}
	a.pool.RetrySlowBlocks()
	return a.scrubLedger(ctx, t)
}

// continuePass scrubs until the pass ends or is stopped, or goOn returns an error.
func (a *Array) continuePass(ctx context.Context, group int, t *tally, goOn func() error) error {
	at := a.pass()
	t.done, t.total = at.Done, a.census.total()
	a.scrubber.speed.note(a.host.Now(), t.done)
	t.advance(0)
	advance := func(next metadata.StripeID) error {
		a.scrubber.speed.note(a.host.Now(), t.done)
		return a.changePass(func(p *metadata.Scrub) (bool, error) {
			if p.Next == 0 || p.Paused {
				return false, errScrubStopped
			}
			if p.Next, p.Done = next, t.done; next == 0 {
				p.Done, p.Finished = 0, a.host.Date()
			}
			return next == 0 || a.host.Now().Sub(a.scrubber.savedAt) >= placeInterval, nil
		})
	}
	var doubted atomic.Bool
	err := a.walk(ctx, walk{
		from: at.Next, end: at.End, rest: scrubRest, group: group,
		work: func(v *visit) (*repair, error) {
			f, err := v.examine(nil)
			t.note(f)
			if len(f.unread) > 0 {
				t.unverified.Add(1)
			}
			for _, m := range f.unread {
				if m.Doubt(v.stripe.Commit) {
					doubted.Store(true)
				}
			}
			return nil, err
		},
		after: func(next metadata.StripeID) error {
			if doubted.Swap(false) { // the labels must say so before the pass goes past it
				a.healer.due.Store(true)
				if err := a.publishOnce(); err != nil {
					return err
				}
			}
			return errors.Join(advance(next), goOn())
		},
	}, t)
	if err != nil {
		return err
	}
	return advance(0)
}

// scrubInBackground does as much of a pass that is due as the rate allows by now.
func (a *Array) scrubInBackground(ctx context.Context) {
	s, now := &a.scrubber, a.host.Now()
	rate := a.options.ScrubRate
	if rate == 0 {
		rate = scrubRatePerDisk * int64(len(a.pool.Candidates(nil)))
	}
	s.credit = min(rate, s.credit+int64(min(now.Sub(s.creditAt), time.Minute).Seconds()*float64(rate)))
	s.creditAt = now
	due := func() bool {
		p := a.pass()
		return !p.Paused && (p.Next != 0 || a.scrubIsDue(p))
	}
	if s.credit <= 0 || !due() || a.Writable() != nil || a.healer.due.Load() || a.awaitsADisk() {
		return
	}
	a.jobs.whenFree(ctx, func(ctx context.Context) {
		t := new(tally)
		defer func() { s.credit -= t.read.Load() }()
		var err error
		if a.pass().Next == 0 && due() {
			err = a.beginPass(ctx, t)
		}
		if err == nil {
			group := int(max(1, min(parallelStripes/2, s.credit/int64(a.layout().ImageSize()))))
			err = a.continuePass(ctx, group, t, func() error {
				if t.read.Load() >= s.credit || a.healer.due.Load() || a.host.Now().Sub(now) >= scrubTick {
					return errScrubStopped
				}
				return nil
			})
		}
		if err == nil {
			a.log.Info("scrub finished", "event", "job_finished", "job", "scrub", "disks_not_read", len(a.pool.Select(ledger.Absent)))
		} else if !errors.Is(err, errScrubStopped) && ctx.Err() == nil {
			a.log.Warn("scrubbing", "error", err)
		}
	})
}

// scrubIsDue tells whether it is time for a new pass. One that began in the future
// was stamped by a wrong clock, and says nothing of when it really began.
func (a *Array) scrubIsDue(last metadata.Scrub) bool {
	age := a.host.Date().Sub(last.Began)
	return age >= a.options.ScrubInterval || age < -clockSlack && a.options.ScrubInterval < math.MaxInt64
}

// awaitsADisk tells whether a disk has only just gone. A scrub without it would
// leave all its strips to be verified.
func (a *Array) awaitsADisk() bool {
	return slices.ContainsFunc(a.pool.Select(ledger.Absent), func(m *pool.Member) bool {
		return !a.givenUp(m) && m.OfflineFor() < scrubPatience
	})
}

func (a *Array) scrubLedger(ctx context.Context, t *tally) error {
	a.commitMu.Lock()
	var unwritten journal.Tally
	a.ledger.ProbeJournal(&unwritten)
	repaired, err := a.ledger.VerifyLabels()
	a.commitMu.Unlock()
	if err != nil {
		return err
	}
	logs, err := a.verifyLogs(ctx)
	found := repaired + logs.Mended + logs.Lost
	if err == nil && logs.Lost > 0 {
		a.log.Warn("blocks of the journal were lost on all mirrors; writing the metadata anew from the index", "blocks", logs.Lost)
		err = a.awaitCheckpoint(false) // it may be too old to cover them
		if err == nil || errors.Is(err, metadata.ErrStale) {
			err = whileStale(func() error { return a.awaitCheckpoint(true) })
		}
		if err == nil {
			repaired += logs.Lost
		}
	}
	if found > 0 {
		a.log.Warn("damage found in the metadata", "event", "damage_found", "blocks", found, "recovered", err == nil)
	}
	t.read.Add((logs.Read + unwritten.Read) * disk.BlockSize)
	t.repaired.Add(repaired + logs.Mended)
	return err
}
