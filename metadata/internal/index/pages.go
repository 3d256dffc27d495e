package index

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"github.com/zeebo/xxh3"

	"sxfs/metadata/internal/keeper"
)

// The memory for pages that Badger has yet to get, and for copies of those that it
// has. Most pages are replaced soon, and never reach it. They are variables for tests.
var (
	unwrittenMemory = 32 << 20
	cacheMemory     = 32 << 20
)

// pageOverhead is about what it takes to keep track of a page.
const pageOverhead = 128

// pages holds the pages of all versions. Only get is safe for concurrent use.
type pages struct {
	keeper    *keeper.Keeper // nil if they all stay in memory
	last      uint64         // the newest page's number
	deletions []uint64       // that Badger has yet to get

	mu             sync.Mutex
	unwritten      map[uint64]page
	cache          *simplelru.LRU[uint64, page]
	unwrittenBytes int
	cacheBytes     int
}

func newPages(k *keeper.Keeper, last uint64) *pages {
	s := &pages{keeper: k, last: last, unwritten: make(map[uint64]page)}
	s.cache, _ = simplelru.NewLRU(math.MaxInt, func(_ uint64, p page) { s.cacheBytes -= weigh(p) }) // it refuses only a size of 0
	return s
}

func weigh(p page) int { return len(p) + pageOverhead }

func (s *pages) get(l link) (page, error) {
	s.mu.Lock()
	p, ok := s.unwritten[l.Number]
	if !ok {
		p, ok = s.cache.Get(l.Number)
	}
	s.mu.Unlock()
	if ok {
		return p, nil
	}
	p, err := s.keeper.Read(l.Number)
	if err != nil {
		return nil, err
	}
	if xxh3.Hash(p) != l.Sum {
		return nil, fmt.Errorf("page %d is missing or has the wrong checksum", l.Number)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.keepCopy(l.Number, p)
	return p, nil
}

func (s *pages) keepCopy(number uint64, p page) {
	s.cache.Remove(number)
	s.cache.Add(number, p)
	for s.cacheBytes += weigh(p); s.cacheBytes > cacheMemory; {
		s.cache.RemoveOldest()
	}
}

func (s *pages) add(p page) link {
	l := link{s.last + 1, xxh3.Hash(p)}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.last, s.unwritten[l.Number] = l.Number, p
	s.unwrittenBytes += weigh(p)
	return l
}

// writeBack forgets pages that are dead. Then, if the unwritten ones take more than
// limit, it hands the oldest to Badger.
func (s *pages) writeBack(dead []uint64, limit int) error {
	s.forget(dead)
	if s.keeper == nil || s.unwrittenBytes+8*len(s.deletions) <= limit {
		return nil
	}
	// Room is made for a while, so that the pages are seldom sorted.
	var oldest []uint64
	excess := s.unwrittenBytes - limit + limit/16
	for _, number := range slices.Sorted(maps.Keys(s.unwritten)) {
		if excess > 0 {
			oldest, excess = append(oldest, number), excess-weigh(s.unwritten[number])
		}
	}
	if err := s.write(slices.Concat(s.deletions, oldest)); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, number := range oldest {
		s.keepCopy(number, s.unwritten[number])
		s.dropUnwritten(number)
	}
	s.deletions = nil
	return nil
}

func (s *pages) forget(dead []uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, number := range dead {
		if _, ok := s.unwritten[number]; ok {
			s.dropUnwritten(number)
		} else {
			s.cache.Remove(number)
			s.deletions = append(s.deletions, number)
		}
	}
}

func (s *pages) dropUnwritten(number uint64) {
	s.unwrittenBytes -= weigh(s.unwritten[number])
	delete(s.unwritten, number)
}

// write has Badger put some pages that are unwritten, and delete the others.
func (s *pages) write(numbers []uint64) error {
	for len(numbers) > 0 {
		var batch keeper.Batch
		for ; len(numbers) > 0 && !batch.Full(); numbers = numbers[1:] {
			batch.Put(numbers[0], s.unwritten[numbers[0]])
		}
		if err := s.keeper.Write(&batch); err != nil {
			return err
		}
	}
	return nil
}
