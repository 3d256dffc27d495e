package ledger

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"sxfs/metadata"
	"sxfs/raid/internal/journal"
	"sxfs/raid/internal/label"
	"sxfs/raid/internal/pool"
)

// Clean tells whether the array was stopped in good order.
func (l *Ledger) Clean() bool { return l.state.Resume != nil }

// Recover finds the end of the journal, and passes visit its last records: from the
// position given to Stop, or after a crash from the last record whose first bytes
// standsAlone accepts. If there is none, it begins with the first record of the
// checkpoint, which has no position, and goes on with the whole journal.
func (l *Ledger) Recover(standsAlone func(first []byte) bool, visit func(at *journal.Position, record []byte) error) error {
	from := l.state.Resume
	if from == nil {
		if err := l.findTail(); err != nil {
			return err
		}
		at, found := l.journal(&l.state).FindLast(l.state.Tail.Block, standsAlone)
		if !found {
			at = l.state.Journal.Start
			enough := errors.New("the rest is not needed")
			err := l.readCheckpoint(&l.state, func(record []byte) error { return cmp.Or(visit(nil, record), enough) })
			if err != nil && !errors.Is(err, enough) {
				return err
			}
		}
		from = &at
	}
	return l.journal(&l.state).Read(*from, l.state.Tail, func(at journal.Position, record []byte) error { return visit(&at, record) })
}

// findTail adopts the records after the last that the labels know of.
func (l *Ledger) findTail() error {
	rest, known := l.journal(&l.state), l.state.Tail
	if known.Block < rest.Start.Block || known.Block > rest.Limit() {
		return fmt.Errorf("%w: the labels say that record %d was written, outside the journal", journal.ErrDamaged, known.Record)
	}
	rest.Log, _ = rest.From(known)
	end, err := rest.ReadAll(func(journal.Position, []byte) error { return nil })
	if err != nil {
		return err
	}
	l.setTail(end)
	return nil
}

// ReplayFrom passes visit the records after a position. It fails unless that is one of
// this journal: a position has the checksum of the block before, which depends on all
// earlier blocks and on their epochs.
func (l *Ledger) ReplayFrom(from journal.Position, visit func(record []byte) error) error {
	return l.journal(l.Published()).Read(from, l.Tail(), ignorePosition(visit))
}

// Replay passes visit the records of the checkpoint, and then of the journal. It
// is safe for concurrent use, but fails if a checkpoint frees what it is reading.
func (l *Ledger) Replay(visit func(record []byte) error) error {
	tail, s := l.Tail(), l.Published()
	if err := l.readCheckpoint(s, visit); err != nil {
		return err
	}
	return l.journal(s).Read(s.Journal.Start, tail, ignorePosition(visit))
}

func (l *Ledger) readCheckpoint(s *label.State, visit func(record []byte) error) error {
	if err := l.checkpoint(s).Read(journal.Position{}, s.Checkpoint.End, ignorePosition(visit)); err != nil {
		return fmt.Errorf("read the checkpoint: %w", err)
	}
	return nil
}

func ignorePosition(visit func([]byte) error) func(journal.Position, []byte) error {
	return func(_ journal.Position, record []byte) error { return visit(record) }
}

// Salvage is Replay of whatever can still be read, for an array that Recover or
// Replay refuses. It finds the tail anew, and tells whether records were lost.
func (l *Ledger) Salvage(visit func(record []byte) error) (gaps bool, err error) {
	end, gaps, err := l.checkpoint(&l.state).Salvage(l.state.Checkpoint.End.Block, ignorePosition(visit))
	if err != nil {
		return false, err
	}
	tail, journalGaps, err := l.journal(&l.state).Salvage(l.state.Journal.Limit(), ignorePosition(visit))
	gaps = gaps || journalGaps || end != l.state.Checkpoint.End || tail.Block < l.Published().Tail.Block
	if tail.Block > l.state.Tail.Block {
		l.setTail(tail)
	}
	return gaps, err
}

// Suspect tells whether a member may lack something that it is thought to hold.
func Suspect(m *pool.Member) bool { return m.Online() && m.SuspectFrom.Load() != 0 }

// Lagging tells whether a disk was Suspect at the mount for another reason than a crash.
func (l *Ledger) Lagging() bool { return l.lagging }

// VerifyDoubted is VerifyLogs of what a mount has reason to doubt. A crash alone casts
// doubt only on the records after the labels' tail: all else was synced on every mirror
// before those labels were written.
func (l *Ledger) VerifyDoubted(mend bool) (err error) {
	if l.lagging || l.Flawed() {
		_, err = l.VerifyLogs(mend, nil)
		return err
	}
	if mend && !l.Clean() {
		l.recheck.Store(true)
	}
	v := &verification{
		ledger: l, mend: mend, segment: len(l.state.Checkpoint.Segments),
		next: l.Published().Tail.Block, end: l.state.Tail.Block,
	}
	for more := true; more && err == nil; {
		more, err = v.step()
	}
	if v.counts.Bad > v.counts.Mended {
		l.flawed.Store(true)
	}
	return err
}

// StartEpoch must come before any other write. It first restores the adopted
// tail to all its mirrors, for a record that reached only one of them is from
// now on relied upon.
//
// The epoch is published twice. If a crash leaves the first publication on a few
// disks, those have still not forked from the others, which may go on without them.
func (l *Ledger) StartEpoch() error {
	if err := l.VerifyDoubted(true); err != nil {
		return err
	}
	epoch := label.Epoch{Number: l.lastEpoch + 1, ID: l.host.Random(), Start: l.state.Tail, From: l.Published().Generation}
	l.state.TrimEpochs()
	history := slices.Clip(l.state.Epochs)
	l.state.Resume = nil
	for _, epoch.Active = range []bool{false, true} {
		for again := true; again; again = l.Behind() {
			if err := l.Quorum(); err != nil {
				return err
			}
			epoch.Founders = l.online()
			l.state.Epochs = append(history, epoch)
			if err := l.writeLabels(epoch.Founders); err != nil {
				return err
			}
		}
	}
	// After the parity was lowered, a segment may have mirrors enough and yet one that is
	// offline, to which no record can be appended.
	offline := func(place metadata.Place) bool { return !l.Pool.At(place).Online() }
	l.unpublished = l.SoundCopies() < l.Mirrors() || slices.ContainsFunc(l.state.Journal.Places(), offline)
	return nil
}
