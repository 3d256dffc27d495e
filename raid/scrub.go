package raid

import (
	"context"
	"errors"
	"sync"
	"time"

	"sxfs/metadata"
	"sxfs/raid/internal/disk"
)

const (
	scrubTick = time.Second
	// scrubRatePerDisk gets through a disk of 20 TB in a week.
	scrubRatePerDisk = 32 << 20
	// scrubRest leaves users four fifths of the disks' time.
	scrubRest = 4 * time.Second
	// placeInterval is how often a pass records how far it has got.
	placeInterval = 5 * time.Second
)

var errScrubStopped = errors.New("the scrub was paused or cancelled")

// A ScrubReport says what a scrub found.
type ScrubReport struct {
	BytesRead int64 `json:"bytes_read"`
	// Repaired counts blocks of 4 KiB.
	Repaired int64 `json:"repaired"`
	// Unrecoverable counts stripes.
	Unrecoverable int64    `json:"unrecoverable"`
	DamagedFiles  []string `json:"damaged_files"`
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
		if err := a.beginPass(t); err != nil {
			return err
		}
		if err := a.continuePass(ctx, groupSize, t, func() error { a.healIfDue(ctx); return nil }); err != nil {
			return err
		}
		return a.catchUp(ctx, new(tally))
	})
	files, filesErr := a.damagedFiles()
	return ScrubReport{t.read.Load(), t.repaired.Load(), t.unrecoverable.Load(), files}, errors.Join(err, filesErr)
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

func (a *Array) beginPass(t *tally) error {
	err := a.changePass(func(p *metadata.Scrub) (bool, error) {
		*p = metadata.Scrub{Next: 1, End: metadata.StripeID(a.nextStripe.Load()), Began: a.host.Now(), Finished: p.Finished}
		return true, nil
	})
	if err != nil {
		return err
	}
	return a.scrubLedger(t)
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
				p.Done, p.Finished = 0, a.host.Now()
			}
			return next == 0 || a.host.Now().Sub(a.scrubber.savedAt) >= placeInterval, nil
		})
	}
	err := a.walk(ctx, walk{
		from: at.Next, end: at.End, rest: scrubRest, group: group,
		work: func(v *visit) (*repair, error) {
			f, err := v.examine(nil)
			t.note(f)
			return nil, err
		},
		after: func(next metadata.StripeID) error { return errors.Join(advance(next), goOn()) },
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
		return !p.Paused && (p.Next != 0 || now.Sub(p.Began) >= a.options.ScrubInterval)
	}
	if s.credit <= 0 || !due() || a.Writable() != nil || a.healer.due.Load() {
		return
	}
	a.jobs.whenFree(ctx, func(ctx context.Context) {
		t := new(tally)
		defer func() { s.credit -= t.read.Load() }()
		var err error
		if a.pass().Next == 0 && due() {
			err = a.beginPass(t)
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
			a.log.Info("scrub finished", "event", "job_finished", "job", "scrub")
		} else if !errors.Is(err, errScrubStopped) && ctx.Err() == nil {
			a.log.Warn("scrubbing", "error", err)
		}
	})
}

func (a *Array) scrubLedger(t *tally) error {
	a.commitMu.Lock()
	defer a.commitMu.Unlock()
	if err := a.finishCheckpoint(); err != nil {
		return err
	}
	repaired, err := a.ledger.VerifyLabels()
	if err != nil {
		return err
	}
	logs, err := a.ledger.VerifyLogs(true)
	found := repaired + logs.Mended + logs.Lost
	if err == nil && logs.Lost > 0 {
		a.log.Warn("blocks of the journal were lost on all mirrors; writing the metadata anew from the index", "blocks", logs.Lost)
		if err = a.checkpointNow(); err == nil {
			repaired += logs.Lost
		}
	}
	if found > 0 {
		a.log.Warn("damage found in the metadata", "event", "damage_found", "blocks", found, "recovered", err == nil)
	}
	t.read.Add(logs.Read * disk.BlockSize)
	t.repaired.Add(repaired + logs.Mended)
	return err
}
