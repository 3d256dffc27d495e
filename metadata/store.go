// Package metadata holds a filesystem's records: inodes, directory entries,
// extents and stripes.
//
// A look-up passes through three layers, newest first:
//
//	active      changes since the last cut
//	committing  the batch on its way to the journal, if there is one
//	index       Badger, which holds exactly what the journal does
//
// The journal is the truth, and the index can be rebuilt from it at any time.
package metadata

import (
	"errors"
	"fmt"
	"sync"

	lru "github.com/hashicorp/golang-lru/v2"

	"sxfs/metadata/internal/index"
)

// ErrInconsistent means that the records contradict their checksums or each other.
var ErrInconsistent = errors.New("the metadata is inconsistent")

const (
	cachedRecords  = 32 << 10
	maxCachedValue = 512
)

// A Journal is the durable history of a Store.
type Journal interface {
	// Head names the last commit. Different histories have different heads.
	Head() string
	// Replay passes to apply what Snapshot.Dump gave for the last checkpoint,
	// and then what Batch.Encode gave for each commit since.
	Replay(apply func(encoded []byte) error) error
}

// A Store is safe for concurrent use, with one batch cut at a time.
type Store struct {
	journal Journal
	index   *index.Index
	cache   *lru.Cache[string, []byte] // the newest value of a key; nil if it has none

	mu         sync.RWMutex
	active     *layer
	committing *layer
	applied    totals // of the index

	brokenMu sync.Mutex
	broken   error
}

// Open opens the store whose index is in dir, and rebuilds the index from the
// journal unless it was closed at the journal's head.
func Open(dir string, journal Journal) (*Store, error) {
	cache, err := lru.New[string, []byte](cachedRecords)
	if err != nil {
		return nil, err
	}
	x, note, err := index.Open(dir, journal.Head())
	if err != nil {
		return nil, err
	}
	s := &Store{journal: journal, index: x, cache: cache, active: new(layer)}
	if note != nil {
		d := decoder{rest: note}
		s.applied, err = d.totals(), d.err
	} else {
		err = s.rebuild()
	}
	if err != nil {
		return nil, errors.Join(err, x.Close("", nil))
	}
	return s, nil
}

// rebuild fills the empty index. If the result is not what the journal's last
// commit describes, the store can be read but not changed.
func (s *Store) rebuild() error {
	// Small commits are merged, since each Apply has a fixed cost.
	const mergeUpTo = 2 << 20
	merged := new(layer)
	err := s.journal.Replay(func(encoded []byte) (err error) {
		if s.applied, err = decodeBatch(encoded, merged.set); err != nil || merged.size < mergeUpTo {
			return err
		}
		err = s.index.Apply(merged.changes.Scan)
		merged = new(layer)
		return err
	})
	if err == nil {
		err = s.index.Apply(merged.changes.Scan)
	}
	if err != nil {
		return fmt.Errorf("rebuild the index: %w", err)
	}
	snapshot := s.Snapshot()
	defer snapshot.Close()
	if err := snapshot.Dump(func([]byte) error { return nil }); err != nil && s.Err() == nil {
		return err
	}
	return nil
}

// Close closes the store. Changes that were not committed are lost.
func (s *Store) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.Err() != nil || s.committing != nil {
		return s.index.Close("", nil)
	}
	return s.index.Close(s.journal.Head(), s.applied.append(nil))
}

// Err tells why the store no longer takes changes, or is nil if it does.
func (s *Store) Err() error {
	s.brokenMu.Lock()
	defer s.brokenMu.Unlock()
	return s.broken
}

// fail stops all further changes, so that a damaged index cannot reach the
// disks. The next Open rebuilds it.
func (s *Store) fail(err error) error {
	s.brokenMu.Lock()
	defer s.brokenMu.Unlock()
	if s.broken == nil {
		s.broken = err
	}
	return err
}

// View runs a transaction that only reads. Many may run at once.
func (s *Store) View(read func(*Tx) error) error {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.newTx().run(read)
}

// Update runs a transaction alone. If it returns an error, nothing has changed.
// Otherwise its changes are visible at once and belong to the next batch.
func (s *Store) Update(change func(*Tx) error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.update(s.newTx(), change)
}

func (s *Store) update(tx *Tx, change func(*Tx) error) error {
	if err := s.Err(); err != nil {
		return err
	}
	tx.writable = true
	return tx.run(change)
}

func (s *Store) newTx() *Tx {
	return &Tx{store: s, top: s.active, below: s.committing}
}

// Size returns, in bytes, upper bounds on a checkpoint and on the next batch.
func (s *Store) Size() (checkpoint, batch int64) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	checkpoint = s.applied.bytes + s.active.delta.bytes
	if s.committing != nil {
		checkpoint += s.committing.delta.bytes
	}
	return checkpoint, s.active.size
}
