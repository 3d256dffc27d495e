package raid

import (
	"context"
	"errors"

	"sxfs/metadata"
	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/ledger"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/stripe"
)

// A ScrubReport says what a scrub found.
type ScrubReport struct {
	BytesRead int64 `json:"bytes_read"`
	// Repaired counts blocks of 4 KiB.
	Repaired int64 `json:"repaired"`
	// Unrecoverable counts stripes.
	Unrecoverable int64    `json:"unrecoverable"`
	DamagedFiles  []string `json:"damaged_files"`
}

// Scrub reads the labels, the logs and every stripe from the disks, checks
// checksums and parity, and repairs what it can. progress may be nil.
func (a *Array) Scrub(ctx context.Context, progress func(Progress)) (ScrubReport, error) {
	t := &tally{progress: progress}
	err := a.runJob(func() error {
		t.Total = a.census.count(func(kind) bool { return true })
		if err := a.scrubLedger(t); err != nil {
			return err
		}
		err := a.walk(ctx, walk{
			want: func(*metadata.Tx, metadata.Stripe) bool { return true },
			work: func(v *visit) (*repair, error) {
				f, err := v.examine(nil)
				t.note(f)
				return nil, err
			},
		}, t)
		if err != nil {
			return err
		}
		return a.catchUp(ctx, new(tally))
	})
	files, filesErr := a.damagedFiles()
	return ScrubReport{t.read.Load(), t.repaired.Load(), t.unrecoverable.Load(), files}, errors.Join(err, filesErr)
}

// runJob runs a job that a user asked for, between two commits: the first gives
// all full stripes records, and the second makes the job's work durable.
func (a *Array) runJob(job func() error) error {
	end, err := a.jobs.begin()
	if err != nil {
		return err
	}
	defer end()
	a.pool.Probe()
	if err := a.Writable(); err != nil {
		return err
	}
	if err := a.Commit(); err != nil {
		return err
	}
	err = job()
	if commitErr := a.Commit(); commitErr != nil {
		return errors.Join(err, commitErr)
	}
	return errors.Join(err, a.publish())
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
	if err == nil && logs.Lost > 0 {
		a.log.Warn("blocks of the journal were lost on all mirrors; writing the metadata anew from the index", "blocks", logs.Lost)
		if err = a.checkpointNow(); err == nil {
			repaired += logs.Lost
		}
	}
	t.read.Add(logs.Read * disk.BlockSize)
	t.repaired.Add(repaired + logs.Mended)
	return err
}

// verifySuspects checks the strips that disks were given after their labels
// were last written, and then trusts them again. Their mirrors were checked
// when they came online. t may be nil.
func (a *Array) verifySuspects(ctx context.Context, t *tally) error {
	suspects := make(map[*pool.Member]pool.Receipt)
	for _, m := range a.pool.Select(ledger.Suspect) {
		suspects[m] = m.Receipt()
	}
	if len(suspects) == 0 {
		return nil
	}
	if t == nil {
		t = new(tally)
	}
	doubted := func(s metadata.Stripe) (columns []int) {
		for column, strip := range s.Strips {
			if m := a.pool.At(strip.Place); ledger.Suspect(m) && s.Commit >= m.SuspectFrom.Load() {
				columns = append(columns, column)
			}
		}
		return columns
	}
	unsound := t.unfinished.Load() + t.unrecoverable.Load()
	err := a.walk(ctx, walk{
		// A disk that has come back may be what a stripe beyond repair was lacking.
		want: func(tx *metadata.Tx, s metadata.Stripe) bool { return doubted(s) != nil || tx.Damage(s.ID) != nil },
		work: func(v *visit) (*repair, error) {
			if columns := doubted(v.stripe); columns != nil && v.sound(columns) && !v.knownLost() {
				return nil, nil
			}
			f, err := v.examine(nil)
			t.note(f)
			return nil, err
		},
	}, t)
	if err != nil {
		return err
	}
	if a.Writable() != nil && t.unfinished.Load()+t.unrecoverable.Load() > unsound {
		return nil // what was found could not be recorded, so the doubt remains
	}
	if err := a.Commit(); err != nil {
		return err
	}
	for m, receipt := range suspects {
		if receipt.Holds() { // it has not been away again meanwhile
			m.SuspectFrom.Store(0)
		}
	}
	if a.readOnly {
		return nil
	}
	return a.publish()
}

// sound tells whether some strips are on their disks, header and all.
func (v *visit) sound(columns []int) bool {
	return host.Each(v.host, columns, func(column int) error {
		scratch := scratchSlots.Get().(*[disk.SlotSize]byte)
		defer scratchSlots.Put(scratch)
		v.headers.Remove(v.headerKey(column))
		blocks := stripe.WholeBlocks(v.layout.Whole(column))
		return v.readBlocks(blocks, scratch[:blocks.Length])
	}) == nil
}

func (v *visit) knownLost() (lost bool) {
	err := v.store.View(func(tx *metadata.Tx) error {
		lost = tx.Damage(v.stripe.ID) != nil
		return nil
	})
	return lost || err != nil
}
