package raid

import (
	"fmt"
	"syscall"

	"github.com/bits-and-blooms/bitset"

	"sxfs/metadata"
	"sxfs/raid/internal/label"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/stripe"
)

// grantStep is by how much the metadata may grow between two looks at the reserve.
const grantStep = 1 << 20

var errMetadataFull = fmt.Errorf("no room for more metadata: %w", syscall.ENOSPC)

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
		return errMetadataFull
	}
	return nil
}

// grant tries to fit the reserve to metadata of a size.
func (a *Array) grant(size int64) bool {
	enough := a.ledger.Describable(a.checkpointSize(size)) &&
		a.pool.Reserve(a.reserveFor(size), min(a.layout().Width(), len(a.pool.Candidates(nil))))
	if size = roundUp(size, grantStep); enough || size < a.granted.Load() {
		a.granted.Store(size)
	}
	return enough
}

func (a *Array) reserveFor(size int64) int { return a.reserveWith(a.layout(), size) }

func (a *Array) reserveWith(layout *stripe.Layout, size int64) int {
	// A batch may pass maxBatch by its last transaction and by the stripes that it frees.
	largestRecord := maxBatch*3/2 + int64(layout.Capacity)
	return a.ledger.ReserveFor(layout.Geometry, roundUp(size, grantStep)+grantStep+int64(layout.Capacity), largestRecord)
}

// Space returns how many bytes of data the array can hold, and how many more
// fit, if need be after the cleaner has made room.
func (a *Array) Space() (total, free int64, err error) {
	o, err := a.occupancy()
	free, _ = a.free(o)
	return o.live + free, free, err
}

// free is how many more bytes fit, and how many of those only after cleaning. Dead
// bytes are not all room: the disks may have to make up for one that is gone, or for a
// layout that holds less.
func (a *Array) free(o occupancy) (free, reclaimable int64) {
	capacity := a.layout().Capacity
	unwritten, reclaimable := a.unwritten(o), o.reclaimable(capacity)
	if reclaimable > 0 && a.census.count(a.lacks(notActive))+a.census.count(a.outdated) > 0 {
		a.host.Within(statusPatience, func() { a.mostStripes.Store(a.pool.MostStripes(a.layout().Width())) })
		reclaimable = max(0, min(reclaimable, a.mostStripes.Load()*int64(capacity)-o.live-unwritten))
	}
	return unwritten + reclaimable, reclaimable
}

func notActive(m *pool.Member) bool { return !m.Active() }

// occupancy is what the stripes hold, in bytes.
type occupancy struct {
	live, dead int64
	open       int64 // the part of those that is in the open stripe
}

func (a *Array) occupancy() (o occupancy, err error) {
	err = a.store.View(func(tx *metadata.Tx) error {
		if a.filling != nil {
			o.open = int64(a.filling.length)
		}
		o.live = tx.LiveBytes()
		o.dead = max(0, a.recorded+int64(len(a.sealed)*a.layout().Capacity)+o.open-o.live)
		return nil
	})
	o.dead += a.leaving.Load()
	return o, err
}

// reclaimable is the dead bytes that add up to whole stripes.
func (o occupancy) reclaimable(capacity int) int64 { return o.dead - o.dead%int64(capacity) }

// unwritten is how many bytes fit with no cleaning.
func (a *Array) unwritten(o occupancy) int64 {
	// A disk that hangs must not keep df or status waiting.
	a.host.Within(statusPatience, func() { a.freeStripes.Store(a.pool.FreeStripes(a.layout().Width())) })
	stripes := a.freeStripes.Load() + a.writer.placed.Load()
	return max(0, stripes*int64(a.layout().Capacity)-o.open)
}

// allocated returns the slots of a member that hold strips or logs, or are to.
func (a *Array) allocated(m *pool.Member) *bitset.BitSet {
	slots := a.pool.Taken(m)
	for _, slot := range label.Slots(m.Slots()) {
		slots.Clear(uint(slot))
	}
	return slots
}
