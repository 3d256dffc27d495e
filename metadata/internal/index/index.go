// Package index keeps sorted records in Badger, as a cache that may be thrown
// away: it says whether what it holds can be trusted, and checks what it returns.
package index

import (
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"
	"github.com/zeebo/xxh3"
)

// ErrDamaged means that the index does not hold what was put into it.
var ErrDamaged = errors.New("the index is damaged")

const sumSize = 8

// Sum is the checksum of a record, key included.
func Sum(key string, value []byte) uint64 {
	return xxh3.HashSeed(value, xxh3.HashString(key))
}

// An Index may be read from many goroutines while one calls Apply.
type Index struct {
	dir     string
	lock    *os.File
	db      *badger.DB
	version atomic.Uint64 // of the last Apply

	mu     sync.Mutex
	pinned uint64 // the version of the open snapshot, or 0
}

// Open opens the index in dir. If it was closed with this stamp and has not
// changed since, Open returns the note given to Close; otherwise it empties the
// index and returns a nil note.
func Open(dir, stamp string) (x *Index, note []byte, err error) {
	lock, err := lockDir(dir)
	if err != nil {
		return nil, nil, err
	}
	x = &Index{dir: dir, lock: lock}
	if note, err = x.open(stamp); err != nil {
		return nil, nil, errors.Join(fmt.Errorf("open the index in %s: %w", dir, err), lock.Close())
	}
	return x, note, nil
}

func (x *Index) open(stamp string) ([]byte, error) {
	seal, err := x.breakSeal()
	if err != nil {
		return nil, err
	}
	if seal != nil && seal.Stamp == stamp && x.matches(seal) {
		if x.db, err = badger.OpenManaged(x.options()); err == nil {
			x.version.Store(seal.Version)
			return seal.Note, nil
		}
	}
	if err := os.RemoveAll(x.tables()); err != nil {
		return nil, err
	}
	x.version.Store(1)
	x.db, err = badger.OpenManaged(x.options())
	return nil, err
}

func (x *Index) tables() string { return filepath.Join(x.dir, "badger") }

// options keep Badger small: its defaults take hundreds of megabytes. Every
// value is under the threshold, so the value log stays empty.
func (x *Index) options() badger.Options {
	return badger.DefaultOptions(x.tables()).
		WithLogger(nil).
		WithMetricsEnabled(false).
		WithDetectConflicts(false).
		WithCompression(options.None).
		WithBlockCacheSize(0).
		WithMemTableSize(8 << 20).
		WithNumMemtables(2).
		WithNumCompactors(2).
		WithValueThreshold(128 << 10).
		WithValueLogFileSize(1 << 20)
}

// Close closes the index. With a stamp, it seals it, so that an Open with the
// same stamp can trust it.
func (x *Index) Close(stamp string, note []byte) error {
	err := x.db.Close()
	if err == nil && stamp != "" {
		err = x.writeSeal(&seal{Stamp: stamp, Version: x.version.Load(), Note: note})
	}
	if err = errors.Join(err, x.lock.Close()); err != nil {
		return fmt.Errorf("close the index in %s: %w", x.dir, err)
	}
	return nil
}

// Apply makes changes, which readers see all at once. A nil value deletes.
func (x *Index) Apply(changes iter.Seq2[string, []byte]) error {
	version := x.version.Load() + 1
	batch := x.db.NewWriteBatchAt(version)
	defer batch.Cancel()
	for key, value := range changes {
		var err error
		if value == nil {
			err = batch.Delete([]byte(key))
		} else {
			stored := append(make([]byte, 0, len(value)+sumSize), value...)
			err = batch.Set([]byte(key), binary.LittleEndian.AppendUint64(stored, Sum(key, value)))
		}
		if err != nil {
			return fmt.Errorf("write to the index: %w", err)
		}
	}
	if err := batch.Flush(); err != nil {
		return fmt.Errorf("write to the index: %w", err)
	}

	x.mu.Lock()
	defer x.mu.Unlock()
	// Readers may still be at the version before this one, or at the snapshot's.
	oldest := x.version.Swap(version)
	if x.pinned != 0 {
		oldest = x.pinned
	}
	x.db.SetDiscardTs(oldest)
	return nil
}

// A View reads the index as it stood at one moment.
type View struct {
	txn   *badger.Txn
	unpin func()
}

// View returns a view that must be closed before two more Applies have begun.
func (x *Index) View() *View {
	return &View{txn: x.db.NewTransactionAt(x.version.Load(), false)}
}

// Snapshot returns a view that may be kept for long. One may be open at a time.
func (x *Index) Snapshot() *View {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.pinned = x.version.Load()
	view := x.View()
	view.unpin = func() {
		x.mu.Lock()
		defer x.mu.Unlock()
		x.pinned = 0
	}
	return view
}

// Close releases the view.
func (v *View) Close() {
	v.txn.Discard()
	if v.unpin != nil {
		v.unpin()
	}
}

// Get returns a key's value, or nil if it has none.
func (v *View) Get(key string) ([]byte, error) {
	item, err := v.txn.Get([]byte(key))
	if errors.Is(err, badger.ErrKeyNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	return checked(key, item)
}

// Scan visits in order the keys that start with prefix, beginning at from,
// until visit returns false.
func (v *View) Scan(prefix, from string, visit func(key string, value []byte) bool) error {
	it := v.txn.NewIterator(badger.IteratorOptions{Prefix: []byte(prefix)})
	defer it.Close()
	for it.Seek([]byte(from)); it.Valid(); it.Next() {
		key := string(it.Item().Key())
		value, err := checked(key, it.Item())
		if err != nil || !visit(key, value) {
			return err
		}
	}
	return nil
}

func checked(key string, item *badger.Item) ([]byte, error) {
	stored, err := item.ValueCopy(nil)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	end := len(stored) - sumSize
	if end < 0 || binary.LittleEndian.Uint64(stored[end:]) != Sum(key, stored[:end]) {
		return nil, fmt.Errorf("%w: wrong checksum at key %x", ErrDamaged, key)
	}
	return stored[:end:end], nil
}
