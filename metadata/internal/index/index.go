// Package index keeps sorted records in Badger, as a cache that may be thrown
// away. Every answer is proven, and so is the absence of a record.
//
// Badger takes a damaged block for one that is empty, and then answers with an
// older value or with none, which no checksum on the values can catch. So the
// records are kept in pages that form a tree, in which each page holds the
// checksums of those below it, and the top one's is in memory. A page never
// changes: a change makes new ones, up to a new top.
package index

import (
	"errors"
	"fmt"
	"iter"
	"slices"
	"sync"
	"sync/atomic"
)

// ErrDamaged means that the index can no longer be used, and must be made anew.
var ErrDamaged = errors.New("the index is damaged")

// An Index may be read from many goroutines while one calls Apply. After its first
// error it answers ErrDamaged.
type Index struct {
	// Summary is whatever its user has derived from the records at the last mark or seal, or nil.
	// Marks keep it, and replace it.
	Summary []byte

	dir    string // empty if it is in memory
	pages  *pages
	damage atomic.Pointer[error]
	// catchingUp is set from a crash until the next mark, which writes the new pages in
	// the background. Until then more of them may wait, since a mount waits for each write.
	catchingUp atomic.Bool

	mu       sync.Mutex
	versions []*version // those that are read, oldest first, and then the newest
	kept     *View      // of the version that a crash would come back to, if it has a folder
	marked   bool       // a mark has been written since it was opened
}

// A version is the tree as one step left it.
type version struct {
	top      link // the zero one if there are no records
	lastPage uint64
	readers  int
	replaced []uint64 // pages that no later version has
}

func newIndex(dir string, p *pages, top link) *Index {
	return &Index{dir: dir, pages: p, versions: []*version{{top: top, lastPage: p.last}}}
}

// InMemory returns an empty index that needs no folder.
func InMemory() *Index { return newIndex("", newPages(nil, checksummed{}, 0), link{}) }

// Condemn has the index answer ErrDamaged from now on, which it returns.
func (x *Index) Condemn(cause error) error {
	cause = fmt.Errorf("%w: %w", ErrDamaged, cause)
	x.damage.CompareAndSwap(nil, &cause)
	return x.Err()
}

// Err is why the index is damaged, or nil.
func (x *Index) Err() error {
	if err := x.damage.Load(); err != nil {
		return *err
	}
	return nil
}

// Discard gives the index up.
func (x *Index) Discard() {
	_ = x.Condemn(errors.New("it was discarded"))
	if x.pages.keeper != nil {
		x.pages.keeper.Kill()
	}
}

func (x *Index) load(l link) (page, error) {
	if err := x.Err(); err != nil || l == (link{}) {
		return emptyPage, err
	}
	p, err := x.pages.get(l)
	if err != nil {
		return emptyPage, x.Condemn(err)
	}
	return p, nil
}

// stepSize bounds the changes that make one version, since each may take a page of its own.
const stepSize = 1024

// Apply makes changes, which must come in the order of their keys. A nil value
// deletes. A view that is taken meanwhile may have only the first of them.
func (x *Index) Apply(changes iter.Seq2[string, []byte]) error {
	return x.Exchange(changes, func(_, _ []byte) {})
}

// Exchange is Apply, and passes lose each record that is replaced or deleted.
func (x *Index) Exchange(changes iter.Seq2[string, []byte], lose func(key, value []byte)) error {
	var step []record
	for key, value := range changes {
		step = append(step, record{[]byte(key), value})
		if len(step) == stepSize {
			if err := x.step(step, lose); err != nil {
				return err
			}
			step = step[:0]
		}
	}
	if len(step) == 0 {
		return x.Err()
	}
	return x.step(step, lose)
}

func (x *Index) step(changes []record, lose func(key, value []byte)) error {
	old := x.View()
	r := rewriter{index: x, lose: lose}
	top, err := r.apply(old.version.top, changes)
	old.Close()
	if err != nil {
		return err
	}
	limit := unwrittenMemory
	if x.catchingUp.Load() {
		limit *= 4
	}
	if err := x.pages.writeBack(x.advance(top, r.replaced), limit); err != nil {
		return x.Condemn(err)
	}
	return nil
}

// advance adds a version, and returns the pages that none needs any more.
func (x *Index) advance(top link, replaced []uint64) (dead []uint64) {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.versions[len(x.versions)-1].replaced = replaced
	for i, v := range slices.Backward(x.versions) {
		if v.readers > 0 {
			continue
		}
		for _, number := range v.replaced {
			if i > 0 && number <= x.versions[i-1].lastPage {
				x.versions[i-1].replaced = append(x.versions[i-1].replaced, number)
			} else {
				dead = append(dead, number)
			}
		}
		x.versions = slices.Delete(x.versions, i, i+1)
	}
	x.versions = append(x.versions, &version{top: top, lastPage: x.pages.last})
	return dead
}
