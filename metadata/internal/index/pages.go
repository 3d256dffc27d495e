package index

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"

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

// pages holds the pages of all versions. One goroutine may add and writeBack, while
// others get, and write the pages of a version that they keep alive.
type pages struct {
	keeper  *keeper.Keeper // nil if they all stay in memory
	storage storage
	last    uint64 // the newest page's number

	mu             sync.Mutex
	deletions      []uint64 // that Badger has yet to get
	unwritten      map[uint64]page
	cache          *simplelru.LRU[uint64, page]
	unwrittenBytes int
	cacheBytes     int
}

func newPages(k *keeper.Keeper, storage storage, last uint64) *pages {
	s := &pages{keeper: k, storage: storage, last: last, unwritten: make(map[uint64]page)}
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
	stored, err := s.keeper.Read(l.Number)
	if err != nil {
		return nil, err
	}
	p = s.storage.loadPage(l, stored)
	if p == nil {
		return nil, fmt.Errorf("page %d is missing or has the wrong checksum", l.Number)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.keepCopy(l.Number, p)
	return p, nil
}

// prefetch gets some pages into the cache in one trip. It leaves out any that is wrong,
// which get will then find.
func (s *pages) prefetch(links []link) error {
	s.mu.Lock()
	links = slices.DeleteFunc(links, func(l link) bool { return s.unwritten[l.Number] != nil || s.cache.Contains(l.Number) })
	s.mu.Unlock()
	if len(links) < 2 {
		return nil
	}
	numbers := make([]uint64, len(links))
	for i, l := range links {
		numbers[i] = l.Number
	}
	fetched, err := s.keeper.ReadSome(numbers)
	for i, stored := range fetched {
		fetched[i] = s.storage.loadPage(links[i], stored)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for i, p := range fetched {
		if p != nil {
			s.keepCopy(numbers[i], slices.Clone(p)) // or it would keep the others' memory
		}
	}
	return err
}

func (s *pages) keepCopy(number uint64, p page) {
	s.cache.Remove(number)
	s.cache.Add(number, p)
	for s.cacheBytes += weigh(p); s.cacheBytes > cacheMemory; {
		s.cache.RemoveOldest()
	}
}

func (s *pages) add(p page) link {
	l := link{s.last + 1, s.storage.vouch(p)}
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
	numbers, excess := s.overflow(limit)
	if excess <= 0 {
		return nil
	}
	// Room is made for a while, so that the pages are seldom sorted.
	slices.Sort(numbers)
	count := 0
	for excess += limit / 16; excess > 0 && count < len(numbers); count++ {
		excess -= weigh(s.waiting(numbers[count]))
	}
	return s.write(s.takeDeletions(), numbers[:count])
}

// overflow tells by how much that which waits for Badger exceeds a limit. If it does, it
// also lists the unwritten pages.
func (s *pages) overflow(limit int) (numbers []uint64, excess int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	excess = s.unwrittenBytes + 8*len(s.deletions) - limit
	if s.keeper == nil || excess <= 0 {
		return nil, 0
	}
	return slices.Collect(maps.Keys(s.unwritten)), excess
}

func (s *pages) takeDeletions() (deletions []uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	deletions, s.deletions = s.deletions, nil
	return deletions
}

// waiting returns a page if it is unwritten, or else nil.
func (s *pages) waiting(number uint64) page {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.unwritten[number]
}

// unwrittenUnder appends the numbers of the unwritten pages of a tree. Pages are written in
// rising order and are newer than those below them, so none lies under a written one.
func (s *pages) unwrittenUnder(numbers []uint64, top link) []uint64 {
	p := s.waiting(top.Number)
	if p == nil {
		return numbers
	}
	for i := 0; p.height() > 0 && i < p.count(); i++ {
		numbers = s.unwrittenUnder(numbers, linkIn(p.value(i)))
	}
	return append(numbers, top.Number)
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

// write has Badger delete some pages, and put others unless it has them by now. Those
// must be in rising order.
func (s *pages) write(deletions, numbers []uint64) error {
	for len(deletions)+len(numbers) > 0 {
		var batch keeper.Batch
		for ; len(deletions) > 0 && !batch.Full(); deletions = deletions[1:] {
			batch.Put(deletions[0], nil)
		}
		count := 0
		for ; count < len(numbers) && !batch.Full(); count++ {
			if p := s.waiting(numbers[count]); p != nil {
				batch.Put(numbers[count], s.storage.storePage(numbers[count], p))
			}
		}
		if err := s.keeper.Write(&batch); err != nil {
			return err
		}
		s.written(numbers[:count])
		numbers = numbers[count:]
	}
	return nil
}

func (s *pages) written(numbers []uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, number := range numbers {
		if p, ok := s.unwritten[number]; ok {
			s.keepCopy(number, p)
			s.dropUnwritten(number)
		}
	}
}
