package raid

import (
	"math"
	"math/bits"
	"sync"

	"sxfs/metadata"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/stripe"
)

// A diskSet has a bit for each member's number.
type diskSet [4]uint64

func (s *diskSet) add(number uint8) { s[number/64] |= 1 << (number % 64) }

func (s *diskSet) has(number uint8) bool { return s[number/64]&(1<<(number%64)) != 0 }

// within tells whether all the disks are in another set too.
func (s *diskSet) within(other diskSet) bool { return s.common(other) == s.common(*s) }

// common counts the disks that are in another set too.
func (s *diskSet) common(other diskSet) (count int) {
	for i := range s {
		count += bits.OnesCount64(s[i] & other[i])
	}
	return count
}

func setOf(p *pool.Pool, test func(*pool.Member) bool) (s diskSet) {
	for _, m := range p.Select(test) {
		s.add(m.Number)
	}
	return s
}

// A kind is what stripes have in common that can lose the same disks.
type kind struct {
	geometry metadata.Geometry
	disks    diskSet // those with a sound strip
	bad      diskSet // those with a bad one
	lacking  int     // strips that are nowhere or bad
}

func kindOf(s metadata.Stripe) kind {
	k := kind{geometry: s.Geometry}
	for _, strip := range s.Strips {
		switch {
		case strip.Place.Nowhere():
			k.lacking++
		case strip.Bad:
			k.lacking++
			k.bad.add(strip.Place.Disk)
		default:
			k.disks.add(strip.Place.Disk)
		}
	}
	return k
}

// margin is how many more strips such a stripe can lose, given the usable disks.
func (k kind) margin(usable diskSet) int {
	margin := int(k.geometry.Parity) - k.lacking
	for i := range usable {
		margin -= bits.OnesCount64(k.disks[i] &^ usable[i])
	}
	return margin
}

// outOfReach tells whether too few of the strips are on some disks. Bad strips count
// here, since most of their blocks may well be sound.
func (k kind) outOfReach(usable diskSet) bool { return k.margin(usable)+k.bad.common(usable) < 0 }

// The census counts stripes by kind, so that the array's state is known without
// reading their records. A stripe that changes counts as both kinds until the
// change is durable.
type census struct {
	mu     sync.Mutex
	counts map[kind]int64
}

func (c *census) add(k kind, change int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.counts == nil {
		c.counts = make(map[kind]int64)
	}
	if c.counts[k] += change; c.counts[k] == 0 {
		delete(c.counts, k)
	}
}

func (c *census) each(visit func(k kind, count int64)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for k, count := range c.counts {
		visit(k, count)
	}
}

// count is the number of stripes whose kind passes a test.
func (c *census) count(test func(kind) bool) (total int64) {
	c.each(func(k kind, count int64) {
		if test(k) {
			total += count
		}
	})
	return total
}

func (c *census) total() int64 { return c.count(func(kind) bool { return true }) }

// least is the least margin of any stripe.
func (c *census) least(usable diskSet) int {
	least := math.MaxInt
	c.each(func(k kind, _ int64) { least = min(least, k.margin(usable)) })
	return least
}

// capacity is how many bytes of data such a stripe holds.
func (k kind) capacity() int64 {
	layout, err := stripe.LayoutOf(k.geometry)
	if err != nil {
		return 0 // reading it will say what is wrong
	}
	return int64(layout.Capacity)
}

// enter counts a new stripe. It needs the store's lock, or an array that is not open yet.
func (a *Array) enter(s metadata.Stripe) {
	k := kindOf(s)
	a.census.add(k, +1)
	a.recorded += k.capacity()
	if k.lacking > 0 && len(a.pool.Candidates(placesOf(s))) > 0 {
		a.healer.due.Store(true)
	}
}

// replaceStripe changes a stripe's record. Some places are freed once that is durable.
func (a *Array) replaceStripe(tx *metadata.Tx, old, s metadata.Stripe, freed []metadata.Place) {
	tx.PutStripe(s)
	a.census.add(kindOf(s), +1)
	a.leftovers = append(a.leftovers, leftover{s.ID, kindOf(old), freed, false})
}

// anyOutOfReach tells whether some stripe cannot be read from the disks that are online.
func (a *Array) anyOutOfReach() bool {
	online := setOf(a.pool, (*pool.Member).Online)
	return a.census.count(func(k kind) bool { return k.outOfReach(online) }) > 0
}
