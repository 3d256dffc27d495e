package ledger

import (
	"errors"
	"slices"
	"sync/atomic"

	"sxfs/metadata"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/journal"
	"sxfs/raid/internal/label"
	"sxfs/raid/internal/pool"
)

// Copies is the least number of online mirrors that any block has. It is safe
// for concurrent use.
func (l *Ledger) Copies() int {
	return l.copies(func(place metadata.Place) bool { return l.Pool.At(place).Online() })
}

// SoundCopies is Copies without the mirrors that could not be read, or may have
// missed something while their disk was away. It is safe for concurrent use.
func (l *Ledger) SoundCopies() int {
	unverified := l.unverified.Load()
	return l.copies(func(place metadata.Place) bool {
		m := l.Pool.At(place)
		return m.Online() && !l.Pool.Unreadable(place) && (!unverified || !Suspect(m))
	})
}

func (l *Ledger) copies(test func(metadata.Place) bool) int {
	s := l.Published()
	return min(s.Checkpoint.Copies(test), s.Journal.Copies(test))
}

// Flawed tells whether a mirror is known to have bad blocks. It is safe for concurrent use.
func (l *Ledger) Flawed() bool { return l.flawed.Load() || l.mending.Load() > 0 || l.lost.Load() }

// VerificationDue tells whether VerifyLogs would find something to mend, or a disk
// to trust again. It is safe for concurrent use.
func (l *Ledger) VerificationDue() bool { return l.flawed.Load() || l.unverified.Load() }

// RecheckDue tells whether VerifyLogs has yet to run since a crash. It is safe for concurrent use.
func (l *Ledger) RecheckDue() bool { return l.recheck.Load() }

// Places lists the slots that the logs hold.
func (l *Ledger) Places() []metadata.Place {
	return slices.Concat(l.state.Checkpoint.Places(), l.state.Journal.Places(), l.dropped)
}

// VerifyLogs compares all mirrors of the checkpoint and the journal. Mending
// writes a block in place: it was bad already, so a crash can spoil nothing.
// Blocks that are lost on all mirrors make a checkpoint due.
//
// Between two segments it calls pause, unless that is nil, during which the ledger
// may be used in any other way. An error from pause ends it.
func (l *Ledger) VerifyLogs(mend bool, pause func() error) (journal.Counts, error) {
	if l.flawed.Load() {
		l.mending.Add(1)
		defer l.mending.Add(-1)
	}
	wasFlawed, returns := l.flawed.Swap(false), l.returns
	v := &verification{ledger: l, mend: mend, salt: l.state.Checkpoint.Salt, end: l.state.Tail.Block}
	more, err := v.step()
	for more && err == nil {
		if pause != nil {
			err = pause()
		}
		if err == nil {
			more, err = v.step()
		}
	}
	if err != nil && wasFlawed || v.counts.Bad > v.counts.Mended {
		l.flawed.Store(true)
	}
	if err == nil && v.counts.Lost == 0 {
		l.lost.Store(false)
	}
	if err == nil && l.returns == returns {
		l.unverified.Store(false)
		l.recheck.Store(false)
	}
	return v.counts, err
}

// A verification goes through what the logs held when it began. Whatever is
// written after that goes to all mirrors.
type verification struct {
	ledger *Ledger
	mend   bool
	counts journal.Counts

	salt      uint64 // of the checkpoint, which a newer one may replace
	segment   int    // the next of it
	next, end uint64 // blocks of the journal
}

// step verifies one segment, and tells whether there was any left.
func (v *verification) step() (more bool, err error) {
	l, s := v.ledger, &v.ledger.state
	if v.mend { // also what was sound, and the labels: they may have come from a cache, if a process was killed
		defer l.Pool.Sync()
	}
	v.next = max(v.next, s.Journal.Start.Block)
	var source journal.Source
	var segment int
	check := journal.Check{Mend: v.mend}
	switch {
	case s.Checkpoint.Salt == v.salt && v.segment < len(s.Checkpoint.Segments):
		source, segment = l.checkpoint(s), v.segment
		check.End, check.Certain = s.Checkpoint.End.Block, s.Checkpoint.End.Block
		v.segment++
	case v.next < v.end:
		source, segment = l.journal(s), s.Journal.SegmentOf(v.next)
		check.End, check.Certain = s.Tail.Block, l.certain()
		v.next = (v.next/journal.SegmentBlocks + 1) * journal.SegmentBlocks
	default:
		return false, nil
	}
	source.Flawed = new(atomic.Bool) // the counts tell
	before := v.counts
	err = source.Verify(segment, check, &v.counts)
	if v.counts.Lost > before.Lost {
		l.lost.Store(true)
	}
	return true, err
}

// certain is the block of the journal before which all mirrors were written.
func (l *Ledger) certain() uint64 {
	if s := l.Published(); s.Resume == nil && s.Epoch().Number <= l.lastEpoch {
		return s.Tail.Block // the rest was adopted after a crash
	}
	return l.state.Tail.Block
}

// ProbeJournal reads the blocks that the next records will go to, which a mount after
// a crash must be able to read too.
func (l *Ledger) ProbeJournal(counts *journal.Counts) {
	const most = 16 * journal.SegmentBlocks // commits wait for it
	tail := l.state.Tail.Block
	l.journal(&l.state).Probe(tail, tail+most, counts)
}

// VerifyLabels reads the labels of all online disks, and writes them anew if any
// copy is not as published. It returns the number of bad copies, with those that
// were found, and written over, when the array was opened.
func (l *Ledger) VerifyLabels() (bad int64, err error) {
	generation := l.Published().Generation
	type reading struct {
		member *pool.Member
		found  label.Found
		err    error
	}
	var readings []*reading
	for _, m := range l.Pool.Select((*pool.Member).Online) {
		readings = append(readings, &reading{member: m})
	}
	host.All(l.host, readings, func(r *reading) { r.found, r.err = label.Read(r.member, r.member.Slots()) })
	for _, r := range readings {
		m, found, err := r.member, r.found.Authentic(l.master), r.err
		switch {
		case !m.Online():
			continue
		case errors.Is(err, label.ErrUnsupported):
			m.Fail(err)
			continue
		case r.found.Label != nil && r.found.Label.Disk != m.ID: // another array has not signed with our key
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
