package metadata

import "slices"

// state is the few records that nearly every change needs. The store keeps them in memory,
// and a transaction works on a copy, which it stores at its end.
type state struct {
	line    timeline
	packing packing
}

// loadState leaves a store that takes no changes if the records cannot be read.
func (s *Store) loadState() {
	_ = s.View(func(tx *Tx) error {
		s.line.timelineRecord, _ = decode(tx, tx.get(timelineKind), (*decoder).timeline)
		s.line.kept = slices.Collect(keyNumbers[SnapshotID](tx, snapshotKind, 0))
		s.packing, _ = decode(tx, tx.get(packingKind), (*decoder).packing)
		return nil
	})
}

// saveState reads nothing, and so cannot fail.
func (tx *Tx) saveState() {
	old := &tx.store.state
	if tx.line.timelineRecord != old.line.timelineRecord {
		tx.replace(timelineKind, old.line.encode(), tx.line.encode())
	}
	if tx.packing != old.packing {
		tx.replace(packingKind, old.packing.encode(), tx.packing.encode())
	}
}
