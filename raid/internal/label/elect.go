package label

import (
	"cmp"
	"slices"
)

// Elect chooses the current state from the labels of one array. It also returns
// the labels that are not part of its history: if there are any, the disks were
// written apart, and using them together would lose one side's changes.
func Elect(labels []*Label) (current *Label, forked []*Label) {
	ranked := slices.SortedFunc(slices.Values(labels), func(a, b *Label) int {
		x, y := a.progress(), b.progress()
		return cmp.Or(
			cmp.Compare(y.epoch.Number, x.epoch.Number),
			cmp.Compare(y.generation, x.generation),
			cmp.Compare(b.Generation, a.Generation),
			cmp.Compare(b.Epoch().ID, a.Epoch().ID),
		)
	})
	strays := func(from *Label) []*Label {
		return slices.DeleteFunc(slices.Clone(labels), func(l *Label) bool { return from.Follows(&l.State) })
	}
	for _, l := range ranked {
		if len(strays(l)) == 0 {
			return l, nil
		}
	}
	return ranked[0], strays(ranked[0])
}

// progress is how far a state got in its last active epoch. Later epochs never
// started, and so count for nothing.
type progress struct {
	epoch      Epoch
	generation uint64
	online     []int
	tail       uint64 // a block that acknowledged records certainly reached
}

func (s *State) progress() progress {
	last := len(s.Epochs) - 1
	p := progress{s.Epochs[last], s.Generation, s.Online, s.Tail.Block}
	for ; !p.epoch.Active; last-- {
		p = progress{s.Epochs[last-1], p.epoch.From, p.epoch.Founders, 0}
	}
	return p
}

// Follows tells whether s holds all that was acknowledged in another state.
func (s *State) Follows(other *State) bool {
	theirs := other.progress()
	if s.passed(theirs) {
		return true
	}
	// Mounts of other disks that ended cleanly and committed nothing are no fork.
	for last := len(other.Epochs) - 1; last > 0 && other.Resume != nil; last-- {
		e := other.Epochs[last]
		if e.Start != other.Tail || meet(e.Founders, s.Online) {
			break
		}
		if s.passed(progress{other.Epochs[last-1], e.From, e.Founders, e.Start.Block}) {
			return true
		}
	}
	return false
}

func meet(a, b []int) bool {
	return slices.ContainsFunc(a, func(n int) bool { return slices.Contains(b, n) })
}

// passed tells whether a point lies in the history of s.
func (s *State) passed(theirs progress) bool {
	if theirs.epoch.Number < s.Epochs[0].Number {
		return true // older than any that is remembered: a copy restored from long ago
	}
	i := slices.IndexFunc(s.Epochs, func(e Epoch) bool { return e.ID == theirs.epoch.ID })
	if i < 0 {
		return false
	}
	if ours := s.progress(); ours.epoch.Number <= theirs.epoch.Number {
		return ours.epoch.ID == theirs.epoch.ID && ours.generation >= theirs.generation
	}
	// A state that the next epoch did not see is harmless if it failed to reach
	// one of that epoch's founders, for then nothing was acknowledged after it.
	next := s.Epochs[i+1]
	unfinished := meet(theirs.online, next.Founders)
	return theirs.tail <= next.Start.Block && (theirs.generation <= next.From || unfinished)
}

// TrimEpochs forgets the oldest epochs, but none that the journal still needs or,
// within reason, that a member was last seen in.
func (s *State) TrimEpochs() {
	const recent, most = 16, 1024
	lastSeen := slices.MinFunc(s.Members, func(a, b Member) int { return cmp.Compare(a.LastEpoch, b.LastEpoch) }).LastEpoch
	active := s.progress().epoch.Number
	for len(s.Epochs) > recent {
		oldest, next := s.Epochs[0], s.Epochs[1]
		if oldest.Number >= active || next.Start.Block > s.Journal.Start.Block ||
			oldest.Number >= lastSeen && len(s.Epochs) <= most {
			return
		}
		s.Epochs = s.Epochs[1:]
	}
}
