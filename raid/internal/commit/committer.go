// Package commit makes changes durable, and finds them again after a crash. It owns the
// journal and the checkpoints, and the lock under which anyone changes the ledger.
//
// It keeps two things true. The journal holds a prefix of the transactions, and names no
// stripe that is not synced. And a change is admitted only while the reserve has room
// for the commits and checkpoints that it will need.
package commit

import (
	"fmt"
	"sync"
	"sync/atomic"
	"syscall"

	"sxfs/metadata"
	"sxfs/raid/internal/catalog"
	"sxfs/raid/internal/chores"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/label"
	"sxfs/raid/internal/ledger"
	"sxfs/raid/internal/pool"
)

// A Committer is that of one open array. It is safe for concurrent use.
type Committer struct {
	host    *host.Host
	pool    *pool.Pool
	ledger  *ledger.Ledger
	store   *metadata.Store
	catalog *catalog.Catalog
	signals *chores.Signals
	options Options
	clean   bool // the array was stopped cleanly

	firstDoubted metadata.StripeID

	changes   atomic.Uint64 // counts transactions
	committed atomic.Uint64 // the count of those that are durable
	granted   atomic.Int64  // the size of metadata that the reserve is known to suffice for
	errors    lastErrors

	settled atomic.Pointer[chan struct{}] // is closed and replaced when stripes have given up their memory

	mu         lock    // also for those methods of the ledger that need a lock
	pending    *commit // cut, but not yet durable
	durable    journaled
	checkpoint *checkpoint // being written, or nil

	gathering sync.Mutex // taken after mu, by whoever works on the held stripes or starts them
}

// A lock is a mutex that a select can wait for. Its capacity must be 1.
type lock chan struct{}

func (l lock) Lock()   { l <- struct{}{} }
func (l lock) Unlock() { <-l }

// ReadOnly tells whether nothing may be written to the disks.
func (c *Committer) ReadOnly() bool { return c.options.ReadOnly }

// Salvaged tells whether the metadata may lack anything.
func (c *Committer) Salvaged() bool { return c.options.Salvage }

// Writable returns nil if the array takes changes, or else the reason.
func (c *Committer) Writable() error {
	if c.ReadOnly() {
		return syscall.EROFS
	}
	if err := c.store.Err(); err != nil {
		return fmt.Errorf("%w until it is mounted again: %w", syscall.EROFS, err)
	}
	return c.ledger.Quorum()
}

// Changes counts the transactions so far.
func (c *Committer) Changes() uint64 { return c.changes.Load() }

// Update runs a transaction of the array's own, which a full array does not refuse.
func (c *Committer) Update(change func(*metadata.Tx) error) error {
	if err := c.Admit(false); err != nil {
		return err
	}
	return c.Apply(change)
}

// Apply runs a transaction that has been admitted.
func (c *Committer) Apply(change func(*metadata.Tx) error) error {
	return c.store.Update(func(tx *metadata.Tx) error {
		if err := change(tx); err != nil {
			return err
		}
		c.changes.Add(1)
		return nil
	})
}

// WithLedger runs work that changes the ledger, while commits wait.
func (c *Committer) WithLedger(work func() error) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return work()
}

// Busy tells whether a commit would have to wait now.
func (c *Committer) Busy() bool { return len(c.mu) > 0 }

// ReleaseUnpinned frees the slots that were kept for readers who have finished.
func (c *Committer) ReleaseUnpinned() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.catalog.Release()
}

// Replan changes the plan, and publishes it. change runs under the lock, and whatever it
// does to the members' flags or the layout is published together with the plan.
func (c *Committer) Replan(change func(*label.Plan)) error {
	return c.WithLedger(func() error { return c.replan(change) })
}

func (c *Committer) replan(change func(*label.Plan)) error {
	plan := c.ledger.Published().Plan
	change(&plan)
	c.signals.RetryPlan.Clear()
	return c.ledger.Adopt(c.catalog.Layout().Geometry, plan)
}

// RecordBadStrips puts the bad strips into their stripes' records, durably, and has
// the healer rewrite them. If the array takes no changes, they wait.
func (c *Committer) RecordBadStrips() error {
	if c.catalog.CountBad() == 0 || c.Writable() != nil {
		return nil
	}
	changed := false
	err := c.Update(func(tx *metadata.Tx) error { changed = c.catalog.RecordBad(tx); return nil })
	if err != nil || !changed {
		return err
	}
	c.signals.HealingDue.Store(true)
	return c.Commit()
}

// Pause holds commits back until resume is called. It lists the slots that are taken
// for the logs, or wait to be freed.
func (c *Committer) Pause() (held []metadata.Place, resume func()) {
	c.mu.Lock()
	c.gathering.Lock()
	held = c.ledger.Places()
	if c.checkpoint != nil {
		held = append(held, c.checkpoint.Places()...)
	}
	var frees []catalog.DeferredFree
	if c.pending != nil {
		frees = c.pending.Frees
	}
	return append(held, c.catalog.Unfreed(frees)...), func() {
		c.gathering.Unlock()
		c.mu.Unlock()
	}
}
