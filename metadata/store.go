// Package metadata holds a filesystem's records: inodes, directory entries,
// extents and stripes.
//
// A look-up passes through four layers, newest first:
//
//	active      changes since the last cut
//	committing  the batch on its way to the journal, if there is one
//	recent      the last few batches in the journal, if they were small
//	index       Badger, which holds all the others
//
// The journal is the truth, and the index can be rebuilt from it at any time.
package metadata

import (
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"sxfs/metadata/internal/index"
)

// ErrInconsistent means that the records contradict their checksums or each other.
var ErrInconsistent = errors.New("the metadata is inconsistent")

// ErrStale means that the index was found damaged under a Snapshot or a frozen
// transaction. It has been rebuilt, and a new one of those will do better.
var ErrStale = errors.New("the index was rebuilt meanwhile")

// A Journal is the durable history of a Store. For Store.Mark to be of use, it must also have
//
//	ReplaySince(head string, apply func(encoded []byte) error) error
//
// which is Replay of the commits after an earlier Head. That must fail unless the
// head is one of this very history, and all commits since are at hand.
type Journal interface {
	// Head names the last commit. Different histories have different heads.
	Head() string
	// Replay passes to apply what Snapshot.Dump gave for the last checkpoint,
	// and then what Batch.Encode gave for each commit since. It may be called at
	// any time, inside a transaction too.
	Replay(apply func(encoded []byte) error) error
}

// A Store is safe for concurrent use, with one batch cut at a time.
type Store struct {
	journal     Journal
	snapshotDir string
	log         *slog.Logger
	note        []byte
	folder      *index.Folder // nil if the index is in memory
	index       atomic.Pointer[index.Index]
	unmarked    atomic.Pointer[index.Index] // the last that Mark found to be in doubt

	mu         sync.RWMutex
	active     *layer
	committing *layer
	recent     *layer
	recounts   []*recount
	applied    totals // of recent and the index together
	state

	indexMu       sync.Mutex // held to write to the index, or replace it
	rebuildErr    error      // why it could not be replaced
	rebuilt       time.Time  // when that was last tried
	earlyFailures int        // how often in a row it did not last
	audits        *sync.Map  // see Salvage

	brokenMu sync.Mutex
	broken   error
}

// Open opens the store whose index is in dir, or in memory if dir is empty. It
// rebuilds the index from the journal unless it was closed at the journal's head or can
// catch up from a Mark, and again whenever it is found damaged.
func Open(dir string, journal Journal, log *slog.Logger) (s *Store, err error) {
	return OpenEncrypted(dir, nil, journal, log)
}

// A Cipher encrypts and authenticates messages, each under a fresh nonce. Both methods append
// to dst. context says where a message belongs, and Open fails unless it is the same.
type Cipher interface {
	Seal(dst, plain, context []byte) []byte
	Open(dst, sealed, context []byte) ([]byte, error)
}

// OpenEncrypted is Open. Unless cipher is nil, all that goes into dir passes through it.
func OpenEncrypted(dir string, cipher Cipher, journal Journal, log *slog.Logger) (s *Store, err error) {
	defer func() {
		if err == nil {
			s.loadState()
		}
	}()
	s = &Store{journal: journal, log: log, snapshotDir: DefaultSnapshotDir, active: new(layer), recent: new(layer)}
	if dir != "" {
		s.folder, err = index.OpenFolder(dir, cipher)
		if err != nil {
			return nil, err
		}
		if x, note := s.folder.Sealed(journal.Head()); x != nil {
			d := decoder{rest: note}
			s.applied, s.note = d.totals(), d.remainder()
			if len(s.note) > 0 {
				x.Summary = s.note
			}
			s.index.Store(x)
			return s, nil
		}
		if s.resume() {
			return s, nil
		}
	}
	x, all, err := s.build()
	if err != nil {
		return nil, errors.Join(err, s.closeFolder())
	}
	s.applied = all
	s.index.Store(x)
	return s, nil
}

// Note is what was given to Close, if the index is still as that left it.
func (s *Store) Note() []byte { return s.note }

// Close closes the store. Changes that were not committed are lost. note, which
// may be nil, is kept with the index. For a user of Mark, it must be a summary of the stripes.
func (s *Store) Close(note []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	x := s.index.Load()
	if s.Err() != nil || x.Err() != nil {
		s.unmark(x)
	}
	if s.folder == nil || s.Err() != nil || s.committing != nil {
		x.Discard()
		return s.closeFolder()
	}
	// Seal repeats the errors of these. The mark is for a crash early in the next use.
	_ = x.Apply(s.recent.changes.Scan)
	_ = x.Mark(s.journal.Head(), new(layer).encode(s.applied), func(*index.View) ([]byte, error) { return note, nil })()
	if err := s.folder.Seal(x, s.journal.Head(), append(s.applied.append(nil), note...)); err != nil {
		s.log.Warn("the index will be rebuilt when it is next needed", "error", err)
	}
	return s.closeFolder()
}

func (s *Store) closeFolder() error {
	if s.folder == nil {
		return nil
	}
	return s.folder.Close()
}

// Err tells why the store no longer takes changes, or is nil if it does.
func (s *Store) Err() error {
	s.brokenMu.Lock()
	defer s.brokenMu.Unlock()
	return s.broken
}

// fail stops all further changes, so that wrong records cannot reach the disks.
// The next Open rebuilds the index.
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
	err := tx.run(func(tx *Tx) error {
		err := change(tx)
		if err == nil {
			tx.saveState()
		}
		return err
	})
	if err == nil {
		s.state = tx.state
	}
	return err
}

// Freeze returns a function that runs one transaction
// on the records as they are now. Others go on meanwhile, however
// long it takes. The function must be called.
func (s *Store) Freeze() func(read func(*Tx) error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	tx := &Tx{store: s, top: s.active.clone(), below: [2]*layer{s.committing.clone(), s.recent.clone()}, frozen: true, state: s.state}
	tx.view, tx.base = s.index.Load().View(), s.applied
	return tx.run
}

func (s *Store) newTx() *Tx {
	return &Tx{store: s, top: s.active, below: [2]*layer{s.committing, s.recent}, state: s.state}
}

// Size returns, in bytes, upper bounds on a checkpoint and on the next batch. The first
// includes what the snapshots would come to keep if files were deleted, so that never raises it.
func (s *Store) Size() (checkpoint, batch int64) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	checkpoint = s.size()
	if len(s.line.kept) > 0 {
		checkpoint += s.line.roomToKeep(checkpoint)
	}
	return checkpoint, s.active.size
}

// SizeWithSnapshot is the first result of Size, as it would be after AddSnapshot.
func (s *Store) SizeWithSnapshot() int64 {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.size() + s.line.roomToKeep(s.size())
}

func (s *Store) size() int64 {
	size := s.applied.bytes + s.active.delta.bytes
	if s.committing != nil {
		size += s.committing.delta.bytes
	}
	return size
}
