package catalog

import (
	"math"
	"sync"

	"sxfs/raid/internal/pool"
)

// counts are the stripes by kind, so that the array's state is known without reading
// their records. A stripe that changes counts as both kinds until the change is durable.
type counts struct {
	mu     sync.Mutex
	byKind map[Kind]int64
}

func (c *counts) add(k Kind, change int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.byKind[k] += change
	if c.byKind[k] == 0 {
		delete(c.byKind, k)
	}
}

// EachKind calls visit with each kind and its number of stripes.
func (c *Catalog) EachKind(visit func(k Kind, count int64)) {
	c.counts.mu.Lock()
	defer c.counts.mu.Unlock()
	for k, count := range c.counts.byKind {
		visit(k, count)
	}
}

// Count is the number of stripes whose kind passes a test.
func (c *Catalog) Count(test func(Kind) bool) (total int64) {
	c.EachKind(func(k Kind, count int64) {
		if test(k) {
			total += count
		}
	})
	return total
}

// Total is the number of stripes that have records.
func (c *Catalog) Total() int64 { return c.Count(func(Kind) bool { return true }) }

// LeastMargin is the least margin of any stripe, given the usable disks.
func (c *Catalog) LeastMargin(usable DiskSet) int {
	least := math.MaxInt
	// In this order, a bad strip that is being recorded meanwhile is seen in one or the other.
	for _, bad := range c.bad.All() {
		least = min(least, KindOf(bad.mark(bad.record)).Margin(usable))
	}
	c.EachKind(func(k Kind, _ int64) { least = min(least, k.Margin(usable)) })
	return least
}

// AnyOutOfReach tells whether some stripe cannot be read from the disks that are online.
func (c *Catalog) AnyOutOfReach() bool {
	online := SetOf(c.pool, (*pool.Member).Online)
	return c.Count(func(k Kind) bool { return k.OutOfReach(online) }) > 0
}

// Lacks returns a test for stripes with strips that are nowhere, bad, or on
// members that are gone.
func (c *Catalog) Lacks(gone func(*pool.Member) bool) func(Kind) bool {
	others := SetOf(c.pool, func(m *pool.Member) bool { return !gone(m) })
	return func(k Kind) bool { return k.Margin(others) < int(k.Geometry.Parity) }
}

// Outdated tells whether a stripe has another geometry than new ones get.
func (c *Catalog) Outdated(k Kind) bool { return k.Geometry != c.Layout().Geometry }
