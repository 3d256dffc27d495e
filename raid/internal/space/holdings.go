package space

import (
	"sync"
	"time"

	"sxfs/metadata"
	"sxfs/raid/internal/catalog"
	"sxfs/raid/internal/host"
)

const (
	// countingPatience is how long a count is waited for.
	countingPatience = 2 * time.Second
	// A count that took longer than quickCount stands for restFactor times as long as it took.
	quickCount, restFactor = 100 * time.Millisecond, 50
)

// Holdings counts what snapshots hold, for a status that may be asked for again and again.
// That takes a pass over all past extents. It is safe for concurrent use.
type Holdings struct {
	host    *host.Host
	catalog *catalog.Catalog
	changes func() uint64

	counting sync.Mutex
	mu       sync.Mutex
	last     count
	closed   bool
}

type count struct {
	metadata.Holdings
	err         error
	changes     uint64 // one more than the array's when it began
	standsUntil time.Time
}

// NewHoldings returns a counter. changes is the committer's Changes.
func NewHoldings(h *host.Host, c *catalog.Catalog, changes func() uint64) *Holdings {
	return &Holdings{host: h, catalog: c, changes: changes}
}

// Get returns the last count. It is not current if the next is taking long.
func (h *Holdings) Get() (held metadata.Holdings, current bool, err error) {
	current = h.host.Within(countingPatience, h.refresh)
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.last.Holdings, current, h.last.err
}

func (h *Holdings) refresh() {
	h.counting.Lock()
	defer h.counting.Unlock()
	began, next := h.host.Now(), count{changes: h.changes() + 1}
	if h.closed || h.last.err == nil && (h.last.changes == next.changes || began.Before(h.last.standsUntil)) {
		return
	}
	next.err = h.catalog.ViewFrozen(func(tx *metadata.Tx) error { next.Holdings = tx.Holdings(); return nil })
	if took := h.host.Now().Sub(began); took > quickCount {
		next.standsUntil = began.Add(restFactor * took)
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.last = next
}

// Close waits for a count that is under way, and lets no other begin.
func (h *Holdings) Close() {
	h.counting.Lock()
	defer h.counting.Unlock()
	h.closed = true
}
