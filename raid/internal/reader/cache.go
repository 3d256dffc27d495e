package reader

import (
	"math"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"sxfs/metadata"
	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/stripe"
)

const (
	// cacheMemory is the cache's budget. Headers may take a part, for 8 GB of strips.
	cacheMemory, headerMemory = 160 << 20, 32 << 20
	// idleSweeps is after how many sweeps with no read of it the data is dropped.
	idleSweeps = 5
)

// The cache holds what has been read and checked. Stripes never change, so all of it
// stays right for ever. What was used longest ago goes first.
type cache struct {
	mu      sync.Mutex
	headers *simplelru.LRU[headerKey, stripe.Header]
	data    *simplelru.LRU[dataKey, *entry]
	size    int // of the data
	idle    int // sweeps since data was last read
}

type headerKey struct {
	stripe metadata.StripeID
	sum    uint64
}

// A dataKey names a chunk or a window of a stripe.
type dataKey struct {
	stripe metadata.StripeID
	offset int
	window bool
}

// An entry is some of a stripe's data.
type entry struct {
	span  metadata.Span
	load  *load  // unless it is nil, sets bytes to a chunkBuffer
	bytes []byte // nil if they could not be had

	unread int // how many bytes streams are still to read of it
	users  int // the cache counts as one
}

func newCache() *cache {
	c := new(cache)
	c.headers, _ = simplelru.NewLRU[headerKey, stripe.Header](headerMemory/stripe.BlockSize, nil) // fails only for a size of 0
	c.data, _ = simplelru.NewLRU(math.MaxInt, func(_ dataKey, e *entry) {
		c.size -= e.span.Length
		e.leave()
	})
	return c
}

func (c *cache) header(k headerKey) (stripe.Header, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.headers.Get(k)
}

func (c *cache) putHeader(k headerKey, h stripe.Header) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.headers.Add(k, h)
	c.evict()
}

func (c *cache) removeHeader(k headerKey) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.headers.Remove(k)
}

// add needs the lock.
func (c *cache) add(k dataKey, e *entry) {
	c.data.Remove(k)
	c.data.Add(k, e)
	e.users++
	c.size, c.idle = c.size+e.span.Length, 0
	c.evict()
}

func (c *cache) evict() {
	for c.size+c.headers.Len()*stripe.BlockSize > cacheMemory {
		c.data.RemoveOldest()
	}
}

// leave needs the cache's lock.
func (e *entry) leave() {
	e.users--
	if e.users == 0 && e.load != nil && e.bytes != nil {
		releaseChunkBuffer(e.bytes)
	}
}

// copyOut fills a piece if an entry has all of it, waiting for that if need be.
func (c *cache) copyOut(h *host.Host, k dataKey, p Piece) (found, flawed bool) {
	c.mu.Lock()
	e, found := c.data.Get(k)
	if !found || p.Span.Offset < e.span.Offset || p.Span.End() > e.span.End() {
		c.mu.Unlock()
		return false, false
	}
	e.users++
	e.unread, c.idle = e.unread-p.Span.Length, 0
	if e.unread <= 0 {
		c.data.Remove(k)
	}
	c.mu.Unlock()
	loaded := e.load.await(h)
	found = loaded && e.bytes != nil
	if found {
		copy(p.Into, e.bytes[p.Span.Offset-e.span.Offset:])
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	e.leave()
	return found, loaded && !found && e.load.flawed.Swap(false)
}

// sweep lets go of the data if it is no longer being read.
func (c *cache) sweep() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.idle++
	if c.idle > idleSweeps {
		c.data.Purge()
	}
}

var chunkBuffers sync.Map // their size → *sync.Pool

// chunkBuffer returns memory with any contents, which a disk can read into.
func chunkBuffer(size int) []byte {
	if free, ok := chunkBuffers.Load(size); ok {
		if buffer, ok := free.(*sync.Pool).Get().(*[]byte); ok {
			return *buffer
		}
	}
	return disk.HugeBuffer(size)
}

func releaseChunkBuffer(buffer []byte) {
	free, ok := chunkBuffers.Load(len(buffer))
	if !ok {
		free, _ = chunkBuffers.LoadOrStore(len(buffer), new(sync.Pool))
	}
	free.(*sync.Pool).Put(&buffer)
}
