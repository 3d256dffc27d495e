package raid

import (
	"fmt"

	"sxfs/raid/internal/catalog"
	"sxfs/raid/internal/ledger"
	"sxfs/raid/internal/pool"
)

func (s *Status) problem(state State, format string, args ...any) {
	s.Problems = append(s.Problems, fmt.Sprintf(format, args...))
	if s.State != Failed {
		s.State = state
	}
}

// judge sets a status's state, its problems and how many disks it can lose. damaged
// counts the stripes with damage that is not repaired.
func (a *Array) judge(s *Status, damaged int) {
	s.CanLose = max(0, min(a.judgeDisks(s), a.judgeStripes(s, damaged), a.judgeMetadata(s)))
	if len(s.DamagedFiles) > 0 {
		s.problem(Failed, "damaged files: %d", len(s.DamagedFiles))
	}
	if err := a.ledger.Quorum(); err != nil {
		s.problem(Failed, "%v", err)
	} else if a.ledger.Copies() == 0 || a.catalog.AnyOutOfReach() {
		s.problem(Failed, "some data cannot be read without the missing disks")
	}
}

// judgeDisks and its siblings add their problems, and return how many disks may go
// as far as they can tell.
func (a *Array) judgeDisks(s *Status) int {
	margin := a.ledger.Margin()
	absent := a.pool.Select(ledger.Absent)
	for _, m := range absent {
		if m.Failed() {
			s.problem(Degraded, "disk %s has failed", m.Path())
		} else if a.ledger.Obstacle(m.Path()) == "" {
			s.problem(Degraded, "disk %s is missing", m.Path())
		}
	}
	if len(absent) > 0 {
		s.State = Degraded
		s.Problems = append(s.Problems, a.ledger.Obstacles()...)
	}
	if len(absent) == 0 && margin < s.Parity {
		s.problem(Degraded, "new data gets less redundancy, because there are fewer working disks than the width; disks needed: %d", s.Parity-margin)
	}
	if suspects := len(a.pool.Select(ledger.Suspect)); suspects > 0 {
		s.problem(Degraded, "disks that may have missed writes, and are not verified yet: %d", suspects)
	}
	// The next stripe may go to these, and would then lower the figure with no new fault. That
	// includes a disk that is being removed, since the removal may be cancelled.
	doubted := a.pool.Select(func(m *pool.Member) bool { return (m.Active() || m.Removing.Load()) && ledger.Suspect(m) })
	return min(margin, s.Parity-len(doubted))
}

func (a *Array) judgeStripes(s *Status, damaged int) int {
	trusted := catalog.SetOf(a.pool, func(m *pool.Member) bool { return m.Online() && !ledger.Suspect(m) })
	unrecorded, margin := a.catalog.CountBad(), a.catalog.LeastMargin(trusted)
	if lacking := max(int64(unrecorded), a.catalog.Count(a.catalog.Lacks(ledger.Absent))); lacking > 0 {
		s.problem(Degraded, "stripes that lack some of their redundancy: %d", lacking)
	}
	if damaged > 0 {
		s.problem(Degraded, "stripes with damage that is not repaired: %d", damaged)
		return 0
	}
	return margin
}

func (a *Array) judgeMetadata(s *Status) int {
	copies := a.ledger.SoundCopies()
	if copies < a.ledger.Mirrors() {
		s.problem(Degraded, "some metadata is on only %d of its %d mirrors", copies, a.ledger.Mirrors())
	}
	if a.ledger.Flawed() {
		s.problem(Degraded, "a copy of the metadata has bad blocks")
		copies = 1
	}
	if err := a.committer.Store().Err(); err != nil && a.committer.Salvaged() {
		s.problem(Failed, "%v", err)
	} else if err != nil {
		s.problem(Degraded, "the array is read-only until it is mounted again: %v", err)
	}
	if err := a.committer.LastError(); err != nil && a.ledger.Quorum() == nil {
		s.problem(Degraded, "the metadata cannot be written: %v", err)
	}
	return copies - 1
}
