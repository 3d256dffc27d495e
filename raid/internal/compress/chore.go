package compress

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"syscall"

	"sxfs/metadata"
)

// Chore returns the work to run every second or so, and when woken. It seals drafts, and
// on a quiet array rewrites the units that are mostly dead.
func (c *Compressor) Chore(ctx context.Context, requests *atomic.Uint64) func() {
	var (
		seen  uint64
		full  bool
		tried prospects // since it has been full
	)
	return func() {
		quiet := func() bool { return requests.Load() == seen && ctx.Err() == nil }
		defer func() { seen = requests.Load() }()
		if !c.mayMove() {
			return
		}
		if full { // each try takes slots and gives them back, which an idle array must not
			now := c.prospects()
			if now == tried {
				return
			}
			tried = now
		}
		err := c.seal(!quiet())
		for more := true; more && err == nil && quiet() && c.mayMove(); {
			more, err = c.rewriteWasteful()
		}
		full = errors.Is(err, syscall.ENOSPC)
		c.report(err)
	}
}

// prospects differ whenever a rewrite that has found no room could fare better.
type prospects struct {
	changes     uint64
	freeStripes int64
}

func (c *Compressor) prospects() prospects {
	return prospects{c.parts.Committer.Changes(), c.parts.Ledger.Pool.FreeStripes(c.parts.Catalog.Layout().Width())}
}

// Finish seals the drafts before an unmount.
func (c *Compressor) Finish() {
	if c.mayMove() {
		c.report(c.seal(false))
	}
}

func (c *Compressor) report(err error) {
	if err != nil && !errors.Is(err, syscall.ENOSPC) && c.parts.Committer.Writable() == nil {
		c.host.Log.Warn("compressing", "error", err)
	}
}

// mayMove tells whether new stripes get all their strips. No move lowers redundancy by choice,
// and sealing is one: it may fill the open stripe. Only a writer that needs the room overrides that.
func (c *Compressor) mayMove() bool {
	return c.parts.Committer.Writable() == nil && len(c.parts.Ledger.Pool.Candidates(nil)) >= c.parts.Catalog.Layout().Width()
}

// liveIn returns one extent for each live byte of a unit or a draft.
func liveIn(tx *metadata.Tx, id metadata.StripeID) []metadata.Extent {
	return metadata.Distinct(slices.Collect(tx.ExtentsIn(id)))
}

// seal rewrites the drafts that there are now. While there is room, it leaves the short
// ones that are being appended to, and beside busy users the newest too.
func (c *Compressor) seal(busy bool) error {
	c.sealing.Lock()
	defer c.sealing.Unlock()
	if c.parts.Committer.Writable() != nil {
		return nil
	}
	e := c.effort()
	var drafts []metadata.StripeID
	err := c.parts.Catalog.View(func(tx *metadata.Tx) error {
		if tx.DraftedBytes() > 0 {
			drafts = c.draftsToSeal(tx, busy, e != 0)
		}
		return nil
	})
	for len(drafts) > 0 && err == nil {
		var taken int
		_, err = c.rewrite(func(tx *metadata.Tx, b *batch) {
			for taken = 0; taken < len(drafts) && !b.full(); taken++ {
				b.add(tx, run{liveIn(tx, drafts[taken]), e}, true)
			}
		})
		drafts = drafts[taken:]
	}
	return err
}

func (c *Compressor) draftsToSeal(tx *metadata.Tx, busy, mayWait bool) (due []metadata.StripeID) {
	const mostWaiting = 64
	waiting, waitingBytes := 0, int64(0)
	for _, id := range slices.Backward(slices.Collect(tx.Drafts())) {
		var first metadata.Extent
		for first = range tx.ExtentsIn(id) {
			break
		}
		size := int64(tx.DraftLength(id))
		waits := first.Start > 0 && size < int64(c.sizes.tail) || busy && len(due)+waiting == 0
		if mayWait && waits && first.Span.Offset == 0 && waiting < mostWaiting && waitingBytes+size <= c.sizes.drafts/4 {
			waiting, waitingBytes = waiting+1, waitingBytes+size
		} else {
			due = append(due, id)
		}
	}
	slices.Reverse(due)
	return due
}

// rewriteWasteful rewrites one unit that is mostly dead, as hard as it was compressed
// before, and tells whether there was any.
func (c *Compressor) rewriteWasteful() (found bool, err error) {
	var id metadata.StripeID
	_, err = c.rewrite(func(tx *metadata.Tx, b *batch) {
		for _, id = range tx.WastefulUnits(1) {
			u, _ := tx.Unit(id)
			b.add(tx, run{liveIn(tx, id), effort(u.Effort)}, true)
		}
	})
	if id == 0 || errors.Is(err, syscall.ENOSPC) {
		return false, err
	}
	// One that cannot be read is not tried again and again.
	return true, errors.Join(err, c.parts.Committer.Update(func(tx *metadata.Tx) error { tx.ForgetWaste(id); return nil }))
}
