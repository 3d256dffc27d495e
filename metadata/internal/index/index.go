// Package index keeps sorted records in Badger, as a cache that may be thrown
// away: it says whether what it holds can be trusted, and checks what it returns.
//
// Badger ends the process if its filesystem is full or its folder is gone, and
// may panic or skip keys if a file is damaged. So an Index looks before it
// writes, and at the first sign of trouble answers ErrDamaged from then on.
package index

import (
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"maps"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"
	"github.com/zeebo/xxh3"
)

// ErrDamaged means that the index can no longer be used, and must be made anew.
var ErrDamaged = errors.New("the index is damaged")

const sumSize = 8

// Sum is the checksum of a record, key included.
func Sum(key string, value []byte) uint64 {
	return xxh3.HashSeed(value, xxh3.HashString(key))
}

// An Index may be read from many goroutines while one calls Apply.
type Index struct {
	dir     string // empty if it is in memory
	db      *badger.DB
	watcher *watcher
	version atomic.Uint64 // of the last Apply
	damage  atomic.Pointer[error]
	inUse   sync.RWMutex // shared by each call into Badger

	mu   sync.Mutex
	pins map[*View]uint64 // the versions of the open snapshots
}

// open starts Badger in a folder, or in memory if that is empty. The options
// keep it small: its defaults take hundreds of megabytes. Every value is under
// the threshold, so the value log stays empty.
func open(dir string, version uint64) (*Index, error) {
	x := &Index{dir: dir, pins: make(map[*View]uint64)}
	x.version.Store(version)
	o := badger.DefaultOptions(dir).
		WithInMemory(dir == "").
		WithLogger(nil).
		WithMetricsEnabled(false).
		WithDetectConflicts(false).
		WithChecksumVerificationMode(options.OnTableRead).
		WithCompression(options.None).
		WithBlockCacheSize(0).
		WithMemTableSize(8 << 20).
		WithNumMemtables(2).
		WithNumCompactors(2).
		WithValueThreshold(128 << 10).
		WithValueLogFileSize(1 << 20)
	if dir == "" { // there is no file to make for each
		o = o.WithMemTableSize(2 << 20)
	}
	err := x.guard(func() (err error) {
		x.db, err = badger.OpenManaged(o)
		return err
	})
	if err != nil {
		return nil, err
	}
	if dir != "" {
		x.watcher = watch(x)
	}
	return x, nil
}

// InMemory returns an empty index that needs no folder.
func InMemory() (*Index, error) { return open("", 1) }

// Condemn has the index answer ErrDamaged from now on, which it returns.
func (x *Index) Condemn(cause error) error {
	if !errors.Is(cause, ErrDamaged) {
		cause = fmt.Errorf("%w: %w", ErrDamaged, cause)
	}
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

// guard runs a call into Badger, unless the index is damaged. Any error, panic or
// fault on a mapped file condemns it.
func (x *Index) guard(call func() error) error {
	x.inUse.RLock()
	defer x.inUse.RUnlock()
	if err := x.Err(); err != nil {
		return err
	}
	if err := survive(call); err != nil {
		return x.Condemn(err)
	}
	return x.Err()
}

func survive(call func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("badger: %v", cause)
		}
	}()
	return call()
}

// Discard gives the index up. Nothing in it
// matters any more, and neither do errors.
func (x *Index) Discard() {
	_ = x.Condemn(errors.New("it was discarded"))
	x.watcher.stop()
	done := make(chan struct{})
	go func() {
		defer close(done)
		x.inUse.Lock()
		defer x.inUse.Unlock()
		if x.dir != "" { // leave Close nothing to write
			_ = survive(x.db.DropAll)
		}
		_ = survive(x.db.Close)
	}()
	if x.dir != "" { // Badger may never end if its folder is gone
		select {
		case <-done:
		case <-time.After(time.Second):
		}
	}
}

// Apply makes changes, which readers see all at once. A nil value deletes.
func (x *Index) Apply(changes iter.Seq2[string, []byte]) error {
	if err := x.recheck(); err != nil {
		return err
	}
	version := x.version.Load() + 1
	err := x.guard(func() error {
		if err := checkRoom(x.dir); err != nil {
			return err
		}
		return x.write(changes, version)
	})
	if err != nil {
		return err
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	// Readers may still be at the version before this one, or at a snapshot's.
	x.db.SetDiscardTs(slices.Min(slices.AppendSeq([]uint64{x.version.Swap(version)}, maps.Values(x.pins))))
	return nil
}

// write commits one transaction at a time, since Badger does not survive a
// second one after a failure.
func (x *Index) write(changes iter.Seq2[string, []byte], version uint64) error {
	txn := x.db.NewTransactionAt(version, true)
	defer func() { txn.Discard() }()
	put := func(key string, value []byte) error {
		if value == nil {
			return txn.Delete([]byte(key))
		}
		stored := append(make([]byte, 0, len(value)+sumSize), value...)
		return txn.Set([]byte(key), binary.LittleEndian.AppendUint64(stored, Sum(key, value)))
	}
	for key, value := range changes {
		err := put(key, value)
		if errors.Is(err, badger.ErrTxnTooBig) {
			if err = txn.CommitAt(version, nil); err == nil {
				txn = x.db.NewTransactionAt(version, true)
				err = put(key, value)
			}
		}
		if err != nil {
			return err
		}
	}
	return txn.CommitAt(version, nil)
}
