// Package raid keeps data and metadata on a set of disks so that both survive
// the loss of some of them.
//
// Data is appended to stripes, which are written once and never changed.
// Metadata lives in a metadata.Store whose journal is mirrored on the same
// disks. A commit ties the two together: see commit.go.
package raid

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/google/uuid"
	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/sync/semaphore"

	"sxfs/metadata"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/ledger"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/stripe"
)

// Errors that callers may want to tell apart.
var (
	// ErrBadLayout means that no array can have the code, width and parity asked for.
	ErrBadLayout = errors.New("impossible layout")
	// ErrTooFewDisks means that more disks are gone than the array can lose.
	ErrTooFewDisks = ledger.ErrTooFewDisks
	// ErrNoArray means that none of the paths is a disk of any array.
	ErrNoArray = ledger.ErrNoArray
	// ErrDataLost means that something is damaged beyond repair.
	ErrDataLost = errors.New("data is lost")
)

// An Array is an open set of disks. It is safe for concurrent use.
//
// Its locks are taken in this order: jobs.running, cleaner.mu, examining,
// writer.mu, commitMu, the store's, and then those that are held only briefly.
type Array struct {
	id         uuid.UUID
	log        *slog.Logger
	host       *host.Host
	options    Options
	readOnly   bool
	pool       *pool.Pool
	store      *metadata.Store
	newStripes atomic.Pointer[stripe.Layout]
	planning   sync.Mutex // held to set up a change of disks or geometry

	writer     writer
	nextStripe atomic.Uint64
	changes    atomic.Uint64 // counts transactions
	requests   atomic.Uint64 // counts what users ask for, so that background work can give way
	leaving    atomic.Int64  // the capacity of dead stripes whose slots are not yet free
	granted    atomic.Int64  // the size of metadata that the reserve is known to suffice for

	// Guarded by the store's lock, so that a cut sees them as it sees the records.
	building  uint64    // the number of the commit that changes now go into
	filling   *buffered // the open stripe, or nil
	sealed    []*buffered
	leftovers []leftover
	recorded  int64 // the capacity of the stripes that have records

	commitMu   sync.Mutex
	ledger     *ledger.Ledger
	committed  atomic.Uint64 // the count of changes that are durable
	pending    *commit       // cut, but not yet durable
	durable    journaled
	checkpoint *checkpoint  // being written, or nil
	unproven   atomic.Int64 // bytes of stripes that no published label vouches for

	census                   census
	pins                     pins
	headers                  *lru.Cache[headerKey, stripe.Header]
	decodedStripes           decodedStripes
	nearby                   nearby
	losses                   *lru.Cache[metadata.StripeID, loss]
	decoding                 *semaphore.Weighted // memory for the images of stripes being decoded
	examining                [16]sync.Mutex      // by stripe id
	jobs                     jobs
	cleaner                  cleaner
	healer                   healer
	paths                    knownPaths
	scrubber                 scrubber
	troubles                 troubles
	badStrips                badStrips
	advice                   atomic.Pointer[advice] // as last worked out
	freeStripes, mostStripes atomic.Int64           // as last measured

	stopping   atomic.Bool   // set once the disks are marked for a handover
	closed     chan struct{} // takes those marks away
	wake       chan struct{} // has the housekeeper look for work
	stop       context.CancelFunc
	background sync.WaitGroup
	// The watchdog outlasts the rest, which may be waiting for a disk that hangs.
	stopWatching context.CancelFunc
	watchdog     sync.WaitGroup
}

// layout is that of new stripes. It changes under cleaner.mu and writer.mu.
func (a *Array) layout() *stripe.Layout { return a.newStripes.Load() }

// ID is the array's id.
func (a *Array) ID() string { return a.id.String() }

// Writable returns nil if the array takes changes, or else the reason.
func (a *Array) Writable() error {
	if a.readOnly {
		return syscall.EROFS
	}
	if err := a.store.Err(); err != nil {
		return fmt.Errorf("%w until it is mounted again: %w", syscall.EROFS, err)
	}
	return a.ledger.Quorum()
}

// View reads the metadata.
func (a *Array) View(read func(*metadata.Tx) error) error { return a.store.View(read) }

// viewAtLength is View for a read that may take long, and so keeps nobody waiting. It
// may be run more than once.
func (a *Array) viewAtLength(read func(*metadata.Tx) error) error {
	return whileStale(func() error { return a.store.Freeze()(read) })
}

// Update changes the metadata, all or nothing. The change is durable after the
// next Commit, or in a few seconds.
//
// It works on a full array too, where it is undone with ENOSPC only if it adds
// to the metadata and even the leeway for that is used up.
func (a *Array) Update(change func(*metadata.Tx) error) error {
	a.requests.Add(1)
	size, _ := a.store.Size()
	spent := size > a.granted.Load() && a.Writable() == nil && !a.grant(size) && size > a.granted.Load()+grantStep
	return a.tidy(func(tx *metadata.Tx) error {
		err := change(tx)
		if err == nil && spent && tx.Growth() > 0 {
			return errMetadataFull
		}
		return err
	})
}

// tidy is Update for the array's own work.
func (a *Array) tidy(change func(*metadata.Tx) error) error {
	if err := a.admit(false); err != nil {
		return err
	}
	return a.update(change)
}

// Grow is Update for a change that adds to the metadata. It fails with ENOSPC
// if there is no room for more.
func (a *Array) Grow(change func(*metadata.Tx) error) error {
	a.requests.Add(1)
	if err := a.admit(true); err != nil {
		return err
	}
	return a.update(change)
}

func (a *Array) update(change func(*metadata.Tx) error) error {
	return a.store.Update(func(tx *metadata.Tx) error {
		if err := change(tx); err != nil {
			return err
		}
		a.changes.Add(1)
		return nil
	})
}

// Close commits everything, and releases the disks and the index. No other call
// may be running.
func (a *Array) Close() error {
	defer close(a.closed)
	defer a.watchdog.Wait()
	defer a.stopWatching()
	a.stop()
	a.background.Wait()
	a.decodedStripes.loading.Wait()
	var err error
	if !a.readOnly {
		err = a.stopCleanly()
	}
	var summary []byte
	if err == nil && !a.options.Salvage {
		summary = a.summarise()
	}
	return errors.Join(err, a.store.Close(summary), a.pool.Close())
}

func (a *Array) stopCleanly() error {
	a.pool.Probe()
	a.writer.abandon(a.pool)
	err := a.recordBadStrips()
	if a.pass().Next != 0 && a.Writable() == nil {
		err = errors.Join(err, a.savePass())
	}
	err = errors.Join(err, a.Commit())
	a.commitMu.Lock()
	defer a.commitMu.Unlock()
	for _, b := range a.sealed {
		b.written() // after an error they may still be at it
	}
	if err := errors.Join(err, a.finishCheckpoint()); err != nil {
		return fmt.Errorf("the last changes could not be committed: %w", err)
	}
	if a.store.Err() != nil || a.ledger.Quorum() != nil {
		return nil // all is committed, but the next mount has work to do
	}
	// The next mount reads the open stripe from the journal, so keep that short.
	if !a.durable.nearTail(a.ledger, a.layout().Capacity) {
		if err := a.commitOnce(true); err != nil {
			return err
		}
	}
	if err := a.ledger.Stop(*a.durable.since); err != nil {
		return err
	}
	a.pool.Tend(false)
	return nil
}
