package ledger

import (
	"fmt"
	"slices"

	"sxfs/metadata"
	"sxfs/raid/internal/journal"
	"sxfs/raid/internal/label"
	"sxfs/raid/internal/pool"
)

// Clean tells whether the array was stopped in good order.
func (l *Ledger) Clean() bool { return l.state.Resume != nil }

// Recover finds the end of the journal. After a clean stop it passes visit the
// records from the position given to Stop; otherwise all, as Replay does. A
// record of the checkpoint has no position.
func (l *Ledger) Recover(visit func(at *journal.Position, record []byte) error) error {
	inJournal := func(at journal.Position, record []byte) error { return visit(&at, record) }
	if l.Clean() {
		return l.journal(&l.state).Read(*l.state.Resume, l.state.Tail, inJournal)
	}
	if err := l.readCheckpoint(&l.state, func(record []byte) error { return visit(nil, record) }); err != nil {
		return err
	}
	end, err := l.journal(&l.state).ReadAll(inJournal)
	if err != nil {
		return err
	}
	if end.Block < l.state.Tail.Block {
		return fmt.Errorf("%w: record %d, although the labels say that record %d was written",
			journal.ErrDamaged, end.Record+1, l.state.Tail.Record)
	}
	l.setTail(end)
	return nil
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

// StartEpoch must come before any other write. It first restores the adopted
// tail to all its mirrors, for a record that reached only one of them is from
// now on relied upon.
//
// The epoch is published twice. If a crash leaves the first publication on a few
// disks, those have still not forked from the others, which may go on without them.
func (l *Ledger) StartEpoch() error {
	if len(l.Pool.Select(Suspect)) > 0 || l.Flawed() {
		if _, err := l.VerifyLogs(true, nil); err != nil {
			return err
		}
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
