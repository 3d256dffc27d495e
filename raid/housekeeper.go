package raid

import (
	"errors"
	"time"
)

const (
	// Changes are committed when none has come for a tick, or the oldest has this age.
	tick         = 250 * time.Millisecond
	maxCommitAge = 4 * time.Second
	// maxUnproven bounds the stripes that must be verified after a crash.
	maxUnproven = 512 << 20
)

// nudge has the housekeeper look for work soon.
func (a *Array) nudge() {
	select {
	case a.wake <- struct{}{}:
	default:
	}
}

// The housekeeper commits when writers go quiet or changes grow old, and keeps
// the array in order meanwhile.
type housekeeper struct {
	*Array
	seen      uint64    // the count of changes
	seenAt    time.Time // when that was last found to have moved
	allSafeAt time.Time // when there was last nothing to commit, or a commit began
	complaint string    // the last error logged
}

func (h *housekeeper) round() {
	now, changes := h.host.Now(), h.changes.Load()
	if changes != h.seen {
		h.seen, h.seenAt = changes, now
	}
	_, batch := h.store.Size()
	quiet := now.Sub(h.seenAt) >= tick*9/10
	due := quiet || now.Sub(h.allSafeAt) >= maxCommitAge || batch >= maxBatch/2 || h.unproven.Load() >= maxUnproven
	if due || h.committed.Load() == changes {
		h.allSafeAt = now
	}
	complaint := ""
	if err := h.keepHouse(due, quiet); err != nil {
		if complaint = err.Error(); complaint != h.complaint {
			h.log.Error("changes cannot be committed", "error", err)
		}
	}
	h.complaint = complaint
}

func (a *Array) keepHouse(commit, quiet bool) error {
	if err := a.Writable(); err != nil {
		return err
	}
	settle := a.settleIfMany
	if commit {
		settle = a.Commit
	}
	if err := errors.Join(settle(), a.tendLedger()); err != nil {
		return err
	}
	if size, _ := a.store.Size(); roundUp(size, grantStep) < a.granted.Load() {
		a.grant(size)
	}
	a.pool.Tend(!quiet)
	return nil
}

// tendLedger moves checkpoints along, and publishes what has changed.
func (a *Array) tendLedger() error {
	a.commitMu.Lock()
	defer a.commitMu.Unlock()
	if err := a.advanceCheckpoint(); err != nil {
		return err
	}
	if a.ledger.Behind() || a.unproven.Load() >= maxUnproven {
		a.unproven.Store(0)
		return a.ledger.Publish()
	}
	return nil
}

// publish writes the members' flags and counters to the labels.
func (a *Array) publish() error {
	a.commitMu.Lock()
	defer a.commitMu.Unlock()
	return a.ledger.Publish()
}
