package commit

import (
	"errors"
	"time"

	"sxfs/raid/internal/label"
)

const (
	// Changes are committed when none has come for a Tick, or the oldest has this age.
	Tick         = 250 * time.Millisecond
	maxCommitAge = 4 * time.Second
	// maxUnpublished bounds the stripes that must be verified after a crash, to what
	// rotating disks read in about a second and a half.
	maxUnpublished = 320
)

// The housekeeper commits when writers go quiet or changes grow old, and keeps
// the ledger and the pool in order meanwhile.
type housekeeper struct {
	seen      uint64    // the count of changes
	seenAt    time.Time // when that was last found to have moved
	allSafeAt time.Time // when there was last nothing to commit, or a commit began
	countedAt time.Time // when the error counters were last published
}

// Housekeeper returns the chore to run at every Tick, and when nudged.
func (c *Committer) Housekeeper() func() {
	h := &housekeeper{allSafeAt: c.host.Now()}
	return func() { c.keepHouse(h) }
}

func (c *Committer) keepHouse(h *housekeeper) {
	now, changes := c.host.Now(), c.changes.Load()
	if changes != h.seen {
		h.seen, h.seenAt = changes, now
	}
	_, batch := c.store.Size()
	quiet, old := now.Sub(h.seenAt) >= Tick*9/10, now.Sub(h.allSafeAt) >= maxCommitAge
	large := batch >= maxBatch/2 || c.catalog.Unpublished.Load() >= maxUnpublished
	due := quiet || old || large
	if due || c.committed.Load() == changes {
		h.allSafeAt = now
	}
	if c.Writable() != nil {
		return
	}
	settle := c.settleIfDue
	if due {
		settle = c.Commit
	}
	if err := errors.Join(c.RecordBadStrips(), settle()); err != nil {
		c.note(&c.errors.commit, err)
	}
	c.tendLedger(h, now)
	if size := c.size(); roundUp(size) < c.granted.Load() {
		c.grant(size)
	}
	c.pool.Tend(!quiet)
}

// settleIfDue syncs the sealed stripes while writers fill the rest of the memory.
func (c *Committer) settleIfDue() error {
	backlog := c.catalog.Backlog()
	if !c.catalog.SyncDue(backlog) {
		return nil
	}
	return c.SettleIfMoreThan(backlog.Memory() - 1)
}

// tendLedger moves checkpoints along, and publishes what has changed.
func (c *Committer) tendLedger(h *housekeeper, now time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.catalog.Release()
	c.note(&c.errors.checkpoint, c.advanceCheckpoint())
	grown, err := c.ledger.NoticeGrowth()
	if grown {
		err = errors.Join(err, c.replan(func(p *label.Plan) { p.Balance = true }))
	}
	countersDue := c.ledger.Miscounted() && now.Sub(h.countedAt) >= maxCommitAge
	if c.ledger.Behind() || c.catalog.Unpublished.Load() >= maxUnpublished || countersDue {
		c.catalog.Unpublished.Store(0)
		h.countedAt, err = now, errors.Join(err, c.ledger.Publish())
	}
	c.note(&c.errors.labels, err)
}
