package commit

import (
	"fmt"
	"syscall"

	"sxfs/metadata"
	"sxfs/raid/internal/stripe"
)

// grantStep is by how much the metadata may grow between two looks at the reserve.
const grantStep = 1 << 20

var errMetadataFull = fmt.Errorf("no room for more metadata: %w", syscall.ENOSPC)

// Admit holds a change back until there is memory for it, and room if it grows
// the metadata.
func (c *Committer) Admit(grows bool) error {
	if err := c.Writable(); err != nil {
		return err
	}
	size, batch := c.store.Size()
	if batch >= maxBatch {
		if err := c.Commit(); err != nil {
			return err
		}
	} else if batch >= maxBatch/2 {
		c.signals.Nudge()
	}
	if grows && size > c.granted.Load() && !c.grant(size) {
		return errMetadataFull
	}
	return nil
}

// AdmitSnapshot is Admit for a new snapshot. The first needs room for as much metadata again,
// so that deleting files still works when the array is full.
func (c *Committer) AdmitSnapshot() error {
	if err := c.Admit(false); err != nil {
		return err
	}
	if size := c.store.SizeWithSnapshot(); size > c.granted.Load() && !c.grant(size) {
		return fmt.Errorf("the array is too full for a snapshot; delete some files or snapshots first: %w", syscall.ENOSPC)
	}
	return nil
}

// UpdateWithLeeway is Update for a user's change. It is undone with ENOSPC if it adds to
// the metadata of a full array, and even the leeway for that is used up.
func (c *Committer) UpdateWithLeeway(change func(*metadata.Tx) error) error {
	size := c.size()
	full := size > c.granted.Load() && c.Writable() == nil && !c.grant(size)
	spent := full && size > c.granted.Load()+grantStep
	return c.Update(func(tx *metadata.Tx) error {
		err := change(tx)
		if err == nil && spent && tx.Growth() > 0 {
			return errMetadataFull
		}
		return err
	})
}

// size bounds the size of all records.
func (c *Committer) size() int64 {
	size, _ := c.store.Size()
	return size
}

// FitReserve fits the reserve to the disks and the layout, after a change of either.
func (c *Committer) FitReserve() { c.grant(c.size()) }

// grant tries to fit the reserve to metadata of a size.
func (c *Committer) grant(size int64) bool {
	layout := c.catalog.Layout()
	enough := c.ledger.Describable(c.checkpointSize(size)) &&
		c.pool.Reserve(c.reserveFor(layout, size), min(layout.Width(), len(c.pool.Candidates(nil))))
	size = roundUp(size)
	if enough || size < c.granted.Load() {
		c.granted.Store(size)
	}
	return enough
}

// Reserve is how many slots each disk must keep for the present metadata, in a layout.
func (c *Committer) Reserve(layout *stripe.Layout) int { return c.reserveFor(layout, c.size()) }

func (c *Committer) reserveFor(layout *stripe.Layout, size int64) int {
	// A batch may pass maxBatch by its last transaction and by the stripes that it frees.
	largestRecord := maxBatch*3/2 + int64(layout.Capacity)
	return c.ledger.ReserveFor(layout.Geometry, roundUp(size)+grantStep+int64(layout.Capacity), largestRecord)
}

func roundUp(size int64) int64 { return (size + grantStep - 1) / grantStep * grantStep }
