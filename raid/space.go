package raid

import (
	"fmt"
	"syscall"

	"sxfs/metadata"
)

// grantStep is by how much the metadata may grow between two looks at the reserve.
const grantStep = 1 << 20

// admit holds a change back until there is memory for it, and room if it grows
// the metadata.
func (a *Array) admit(grows bool) error {
	if err := a.Writable(); err != nil {
		return err
	}
	size, batch := a.store.Size()
	if batch >= maxBatch {
		if err := a.Commit(); err != nil {
			return err
		}
	} else if batch >= maxBatch/2 {
		a.nudge()
	}
	if grows && size > a.granted.Load() && !a.grant(size) {
		return fmt.Errorf("no room for more metadata: %w", syscall.ENOSPC)
	}
	return nil
}

// grant tries to fit the reserve to metadata of a size.
func (a *Array) grant(size int64) bool {
	enough := a.pool.Reserve(a.reserveFor(size)) >= min(a.layout.Width(), len(a.pool.Candidates(nil)))
	if size = roundUp(size, grantStep); enough || size < a.granted.Load() {
		a.granted.Store(size)
	}
	return enough
}

func (a *Array) reserveFor(size int64) int {
	// A batch may pass maxBatch by its last transaction and by the stripes that it frees.
	largestRecord := 2*maxBatch + int64(a.layout.Capacity)
	return a.ledger.ReserveFor(a.checkpointSize(roundUp(size, grantStep)), largestRecord)
}

// Space returns how many bytes of data the array can hold, and how many more fit.
func (a *Array) Space() (total, free int64) {
	var unsettled, filled int64
	_ = a.store.View(func(*metadata.Tx) error {
		unsettled = int64(len(a.sealed))
		if a.filling != nil {
			filled = int64(a.filling.length)
		}
		return nil
	})
	capacity := int64(a.layout.Capacity)
	free = max(0, (a.pool.FreeStripes(a.layout.Width())+a.writer.placed.Load())*capacity-filled)
	return free + a.census.bytes() + unsettled*capacity + filled, free
}
