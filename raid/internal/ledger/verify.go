package ledger

import (
	"errors"
	"slices"

	"sxfs/metadata"
	"sxfs/raid/internal/journal"
	"sxfs/raid/internal/label"
	"sxfs/raid/internal/pool"
)

// Copies is the least number of online mirrors that any block has. It is safe
// for concurrent use.
func (l *Ledger) Copies() int {
	s := l.Published()
	online := func(place metadata.Place) bool { return l.Pool.At(place).Online() }
	return min(s.Checkpoint.Copies(online), s.Journal.Copies(online))
}

// Flawed tells whether a mirror is known to have bad blocks. It is safe for concurrent use.
func (l *Ledger) Flawed() bool { return l.flawed.Load() || l.lost.Load() }

// Mend mends the mirrors, if one is known to have bad blocks.
func (l *Ledger) Mend() (err error) {
	if l.flawed.Load() {
		_, err = l.VerifyLogs(true)
	}
	return err
}

// Places lists the slots that the logs hold.
func (l *Ledger) Places() []metadata.Place {
	return slices.Concat(l.state.Checkpoint.Places(), l.state.Journal.Places(), l.dropped)
}

// VerifyLogs compares all mirrors of the checkpoint and the journal. Mending
// writes a block in place: it was bad already, so a crash can spoil nothing.
// Blocks that are lost on all mirrors make a checkpoint due.
func (l *Ledger) VerifyLogs(mend bool) (journal.Tally, error) {
	var tally journal.Tally
	verify := func(source journal.Source, end, certain uint64) error {
		for i := range source.Segments {
			if err := source.Verify(i, journal.Check{End: end, Certain: certain, Mend: mend}, &tally); err != nil {
				return err
			}
		}
		return nil
	}
	certain := l.state.Tail.Block
	if l.Published().Resume == nil && l.Published().Epoch().Number <= l.lastEpoch {
		certain = l.Published().Tail.Block // the rest was adopted after a crash
	}
	end := l.state.Checkpoint.End.Block
	err := verify(l.checkpoint(&l.state), end, end)
	if err == nil {
		err = verify(l.journal(&l.state), l.state.Tail.Block, certain)
	}
	if mend { // also what was sound: it may have come from a cache, if a process was killed
		l.Pool.Sync()
	}
	l.flawed.Store(err != nil || tally.Bad > tally.Mended)
	l.lost.Store(tally.Lost > 0)
	return tally, err
}

// VerifyLabels reads the labels of all online disks, and writes them anew if any
// copy is not as published. It returns the number of bad copies, with those that
// were found, and written over, when the array was opened.
func (l *Ledger) VerifyLabels() (bad int64, err error) {
	generation := l.Published().Generation
	for _, m := range l.Pool.Select((*pool.Member).Online) {
		found, err := label.Read(m, m.Slots())
		switch {
		case !m.Online():
			continue
		case errors.Is(err, label.ErrUnsupported):
			m.Fail(err)
			continue
		case found.Label != nil && found.Label.Disk != m.ID:
			m.Fail(errOverwritten)
			continue
		case err != nil || found.Label == nil || found.Label.Generation < generation && !l.unpublished:
			l.weak[m] = label.Slots(m.Slots())
		default:
			l.weak[m] = append(found.Bad, found.Stale...)
		}
		m.ChecksumErrors.Add(int64(len(l.weak[m])))
		bad += int64(len(l.weak[m]))
	}
	if bad > 0 {
		err = l.Publish()
	}
	bad, l.badLabels = bad+l.badLabels, 0
	return bad, err
}
