package reader

import (
	"math"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"sxfs/metadata"
	"sxfs/raid/internal/stripe"
)

// cacheMemory is the cache's budget. It holds the headers of 16 GB of strips.
const cacheMemory = 64 << 20

// The cache holds what has been read and checked. Stripes never change, so all of it
// stays right for ever. What was used longest ago goes first.
type cache struct {
	mu      sync.Mutex
	entries *simplelru.LRU[key, *entry]
	size    int
	budget  int  // more than cacheMemory while a stream needs that
	hasData bool // beside headers
	used    bool // data has been read from it since the last sweep
}

type key struct {
	stripe metadata.StripeID
	kind   kind
	sum    uint64 // of a header
}

type kind int

const (
	aHeader  kind = iota
	aWindow       // some data that follows a small read
	aDecoded      // all data of a degraded stripe
)

type entry struct {
	size   int
	offset int    // of a window
	bytes  []byte // a header or a window

	wait  func()        // until a stripe is decoded
	image *stripe.Image // nil if it could not be had that way
	users int           // the cache counts as one
}

func newCache() *cache {
	c := &cache{budget: cacheMemory}
	c.entries, _ = simplelru.NewLRU(math.MaxInt, func(_ key, e *entry) { // fails only for a size of 0
		c.size -= e.size
		e.leave()
	})
	return c
}

// leave needs the cache's lock.
func (e *entry) leave() {
	e.users--
	if e.users == 0 && e.image != nil {
		e.image.Release()
	}
}

// add needs the lock.
func (c *cache) add(k key, e *entry) {
	c.entries.Remove(k)
	c.entries.Add(k, e)
	e.users++
	c.size, c.hasData = c.size+e.size, c.hasData || k.kind != aHeader
	c.budget = max(c.budget, 3*e.size+cacheMemory/4) // a stream has three stripes here
	for c.size > c.budget {
		c.entries.RemoveOldest()
	}
}

func (c *cache) put(k key, offset int, bytes []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.add(k, &entry{size: len(bytes), offset: offset, bytes: bytes})
}

// get returns a header or a window, or nil.
func (c *cache) get(k key) *entry {
	c.mu.Lock()
	defer c.mu.Unlock()
	e, _ := c.entries.Get(k)
	c.used = c.used || e != nil && k.kind != aHeader
	return e
}

func (c *cache) remove(k key) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.entries.Remove(k)
}

// sweep lets go of all but the headers if no data has been read since it was last called.
func (c *cache) sweep() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.hasData && !c.used {
		for _, k := range c.entries.Keys() {
			if k.kind != aHeader {
				c.entries.Remove(k)
			}
		}
		c.hasData, c.budget = false, cacheMemory
	}
	c.used = false
}
