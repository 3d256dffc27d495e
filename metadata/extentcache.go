package metadata

import (
	"math"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"github.com/tidwall/btree"
)

const (
	cachedFiles   = 1024
	cachedExtents = 256 << 10 // about 12 MiB
	// A file with more extents than this is not loaded, though one may grow past it.
	mostLoaded = 8 << 10
)

// An extentMap is all extents of a file, by their ends.
type extentMap = btree.Map[int64, Span]

// The extentCache has all extents of the files in use. A search of the index is
// slow for them: it steps over every extent that was ever replaced there.
type extentCache struct {
	mu      sync.Mutex
	files   *simplelru.LRU[Ino, *extentMap] // nil for a file with too many
	extents int
}

func (c *extentCache) init() (err error) {
	c.files, err = simplelru.NewLRU(cachedFiles, func(_ Ino, file *extentMap) {
		if file != nil {
			c.extents -= file.Len()
		}
	})
	return err
}

func (c *extentCache) purge() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.files.Purge()
}

func (c *extentCache) keep(ino Ino, file *extentMap) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.files.Remove(ino)
	if c.files.Add(ino, file); file != nil {
		c.grow(file.Len())
	}
}

func (c *extentCache) grow(extents int) {
	for c.extents += extents; c.extents > cachedExtents; {
		c.files.RemoveOldest()
	}
}

// cachedExtents returns a file's extents, or nil if they must be looked up.
func (tx *Tx) cachedExtents(ino Ino) *extentMap {
	c := &tx.store.files
	if !tx.newest() || tx.store.doubtful != nil {
		return nil
	}
	c.mu.Lock()
	file, known := c.files.Get(ino)
	c.mu.Unlock()
	if known {
		return file
	}
	file = new(extentMap)
	for e := range tx.storedExtents(ino, 0, math.MaxInt64) {
		if file.Load(e.End(), e.Span); file.Len() > mostLoaded {
			file = nil
			break
		}
	}
	if tx.err == nil {
		c.keep(ino, file)
	}
	return file
}

// cacheExtent keeps the cache in step with an extent that is added or removed.
func (tx *Tx) cacheExtent(e Extent, add bool) {
	c := &tx.store.files
	c.mu.Lock()
	defer c.mu.Unlock()
	if file, _ := c.files.Peek(e.Ino); file != nil {
		before := file.Len()
		if add {
			file.Set(e.End(), e.Span)
		} else {
			file.Delete(e.End())
		}
		c.grow(file.Len() - before)
	}
}
