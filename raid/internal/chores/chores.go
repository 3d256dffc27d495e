// Package chores holds the signals by which any part of an array asks for background
// work, or puts it off. They are how a lower package reaches a higher one. All are
// safe for concurrent use, and none blocks, so they may be given under any lock.
package chores

import (
	"sync/atomic"
	"time"
)

// RetryAfter is the pause before another try at work that could not be finished.
const RetryAfter = time.Minute

// Signals are shared by all parts of one array.
type Signals struct {
	// Requests counts what users ask for, so that background work can give way.
	Requests   atomic.Uint64
	HealingDue atomic.Bool
	// These are set when healing, the plan or the logs' mirrors could not be finished.
	RetryHealing, RetryPlan, RetryMirrors Deadline
	// Scattered are files that were written out of order, or found scattered when read.
	Scattered Files
	// Wake has the housekeeper look for work.
	Wake chan struct{}
}

// NewSignals returns signals of which none is given.
func NewSignals() *Signals { return &Signals{Wake: make(chan struct{}, 1)} }

// Nudge has the housekeeper look for work soon.
func (s *Signals) Nudge() {
	select {
	case s.Wake <- struct{}{}:
	default:
	}
}

// A Deadline is a time that may be unset.
type Deadline struct{ at atomic.Pointer[time.Time] }

func (d *Deadline) Set(at time.Time) { d.at.Store(&at) }

func (d *Deadline) SetUnlessSet(at time.Time) { d.at.CompareAndSwap(nil, &at) }

func (d *Deadline) Clear() { d.at.Store(nil) }

// Ahead tells whether it is set and still to come.
func (d *Deadline) Ahead(now time.Time) bool {
	at := d.at.Load()
	return at != nil && now.Before(*at)
}

// Passed tells whether it is set and has come.
func (d *Deadline) Passed(now time.Time) bool {
	at := d.at.Load()
	return at != nil && !now.Before(*at)
}
