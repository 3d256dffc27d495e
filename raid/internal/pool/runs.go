package pool

// Data is given slots in runs, since a seek takes a rotating disk longer than a slot does.
// The logs and the cleaner take the lowest free slot, and so fill the holes that are left.

const (
	// A hole of longRun slots is worth its seek.
	longRun = 8
	// After longestRun slots, lower holes are looked for again.
	longestRun = 256
	// mostHoles is how many are looked at for one run. The pool is locked meanwhile.
	mostHoles = 256
)

// aim returns the free slot that goes on with the present run, or else begins another.
// There must be a free slot that is not bad.
func (s *slots) aim() uint32 {
	if s.ongoing.length == 0 || !s.free(s.ongoing.first) {
		s.ongoing = s.findRun()
	}
	return s.ongoing.first
}

// findRun returns the first long hole, or else the longest of those that it looks at. If
// those were as many as it may look at, the next search goes on after them.
func (s *slots) findRun() (best run) {
	next := s.searched
	for range mostHoles {
		hole := s.holeFrom(next)
		if hole.length == 0 && best.length == 0 && next > 0 {
			next = 0
			continue
		}
		if hole.length > best.length {
			best = hole
		}
		if hole.length == 0 || hole.length >= longRun {
			s.searched = 0
			return best
		}
		next = hole.end()
	}
	s.searched = next
	return best
}

// holeFrom returns the first run of free slots at or after one, which is empty if there is none.
func (s *slots) holeFrom(slot uint32) run {
	hole, sparse := s.backed.from(slot, 1), s.sparse.from(slot, 1)
	if hole.length == 0 || sparse.length > 0 && sparse.first < hole.first {
		hole = sparse
	}
	for hole.length > 0 && hole.length < longestRun && s.free(hole.end()) {
		hole.length++
	}
	return hole
}

func (s *slots) free(slot uint32) bool { return s.backed.has(slot) || s.sparse.has(slot) }

// inRuns tells whether an allocation gets the next slot of a run. Where the backing store
// is nearly full, it gets one that has its room already.
func (m *Member) inRuns(purpose Purpose) bool {
	return purpose == ForData && m.plenty() && m.slots.backed.count+m.slots.sparse.count > 0
}

// nextIsSparse tells whether the slot that an allocation should get has yet to get its room.
func (m *Member) nextIsSparse(purpose Purpose) bool {
	return m.inRuns(purpose) && m.slots.sparse.has(m.slots.aim())
}

// pick chooses one of the backed slots, of which there must be some.
func (m *Member) pick(purpose Purpose) run {
	s := &m.slots
	if m.nextIsSparse(purpose) {
		m.backOneRun(s.aim(), 1)
	}
	if !m.inRuns(purpose) || m.nextIsSparse(purpose) {
		return s.backed.from(0, 1)
	}
	slot := run{s.ongoing.first, 1}
	s.ongoing = run{slot.end(), s.ongoing.length - 1}
	return slot
}
