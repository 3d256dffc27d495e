package raid

import (
	"errors"
	"time"

	"sxfs/raid/internal/label"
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
	countedAt time.Time // when the error counters were last published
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
	if h.Writable() != nil {
		return
	}
	settle := h.settleIfMany
	if due {
		settle = h.Commit
	}
	if err := errors.Join(h.recordBadStrips(), settle()); err != nil {
		h.troubles.note(&h.troubles.commit, err, h.log)
	}
	h.tendLedger(now)
	if size, _ := h.store.Size(); roundUp(size, grantStep) < h.granted.Load() {
		h.grant(size)
	}
	h.pool.Tend(!quiet)
}

// tendLedger moves checkpoints along, and publishes what has changed.
func (h *housekeeper) tendLedger(now time.Time) {
	h.commitMu.Lock()
	defer h.commitMu.Unlock()
	h.releaseUnpinned()
	h.troubles.note(&h.troubles.checkpoint, h.advanceCheckpoint(), h.log)
	grown, err := h.ledger.NoticeGrowth()
	if grown {
		err = errors.Join(err, h.replan(func(p *label.Plan) { p.Balance = true }))
	}
	if h.ledger.Behind() || h.unproven.Load() >= maxUnproven || h.ledger.Miscounted() && now.Sub(h.countedAt) >= maxCommitAge {
		h.unproven.Store(0)
		h.countedAt, err = now, errors.Join(err, h.ledger.Publish())
	}
	h.troubles.note(&h.troubles.labels, err, h.log)
}
