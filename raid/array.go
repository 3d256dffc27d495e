// Package raid keeps data and metadata on a set of disks so that both survive
// the loss of some of them.
//
// Data is appended to stripes, which are written once and never changed.
// Metadata lives in a metadata.Store whose journal is mirrored on the same
// disks. A commit ties the two together.
//
// This package wires up and forwards to those beneath it, which docs/architecture.md
// draws, and puts together what they know into a status, a check or a map.
package raid

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"sxfs/metadata"
	"sxfs/raid/internal/catalog"
	"sxfs/raid/internal/chores"
	"sxfs/raid/internal/commit"
	"sxfs/raid/internal/compress"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/jobs"
	"sxfs/raid/internal/ledger"
	"sxfs/raid/internal/members"
	"sxfs/raid/internal/mover"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/reader"
	"sxfs/raid/internal/repair"
	"sxfs/raid/internal/space"
	"sxfs/raid/internal/stripe"
	"sxfs/raid/internal/walk"
	"sxfs/raid/internal/writer"
)

// Errors that callers may want to tell apart.
var (
	// ErrBadLayout means that no array can have the code, width and parity asked for.
	ErrBadLayout = stripe.ErrBadLayout
	// ErrTooFewDisks means that more disks are gone than the array can lose.
	ErrTooFewDisks = ledger.ErrTooFewDisks
	// ErrNoArray means that none of the paths is a disk of any array.
	ErrNoArray = ledger.ErrNoArray
	// ErrDataLost means that something is damaged beyond repair.
	ErrDataLost = catalog.ErrDataLost
)

// MaxWrite is the most that one Write takes.
const MaxWrite = writer.MaxWrite

// A Piece is a span, and the buffer of the same length to read it into.
type Piece struct {
	Span metadata.Span
	Into []byte
}

// An Array is an open set of disks. It is safe for concurrent use.
type Array struct {
	host    *host.Host
	pool    *pool.Pool
	ledger  *ledger.Ledger
	signals *chores.Signals

	catalog    *catalog.Catalog
	committer  *commit.Committer
	writer     *writer.Writer
	reader     *reader.Reader
	repairer   *repair.Repairer
	unpacker   *compress.Reader
	compressor *compress.Compressor
	walker     *walk.Walker
	space      *space.Gauge
	holdings   *space.Holdings
	mover      *mover.Mover
	members    *members.Manager
	jobs       *jobs.Runner
	scrubber   *jobs.Scrubber

	snapshotInDoubt atomic.Bool // the commit of the last snapshot has failed

	advice   atomic.Pointer[advice] // as last worked out
	stopping atomic.Bool            // set once the disks are marked for a handover
	closed   chan struct{}          // takes those marks away

	stop       context.CancelFunc
	background sync.WaitGroup
	// The watchdog outlasts the rest, which may be waiting for a disk that hangs.
	stopWatching context.CancelFunc
	watchdog     sync.WaitGroup
}

// ID is the array's id.
func (a *Array) ID() string { return a.ledger.Published().Array.String() }

// Writable returns nil if the array takes changes, or else the reason.
func (a *Array) Writable() error { return a.committer.Writable() }

// Changes counts the transactions since the array was opened. Each leads to a write to the disks.
func (a *Array) Changes() uint64 { return a.committer.Changes() }

// View reads the metadata.
func (a *Array) View(read func(*metadata.Tx) error) error { return a.catalog.View(read) }

// ViewFrozen is View for a read that may take long, and so keeps nobody waiting. It
// may be run more than once.
func (a *Array) ViewFrozen(read func(*metadata.Tx) error) error { return a.catalog.ViewFrozen(read) }

// Update changes the metadata, all or nothing. The change is durable after the
// next Commit, or in a few seconds.
//
// It works on a full array too, where it is undone with ENOSPC only if it adds
// to the metadata and even the leeway for that is used up.
func (a *Array) Update(change func(*metadata.Tx) error) error {
	a.signals.Requests.Add(1)
	return a.committer.UpdateWithLeeway(change)
}

// Grow is Update for a change that adds to the metadata. It fails with ENOSPC
// if there is no room for more.
func (a *Array) Grow(change func(*metadata.Tx) error) error {
	a.signals.Requests.Add(1)
	if err := a.committer.Admit(true); err != nil {
		return err
	}
	return a.committer.Apply(change)
}

// Write appends data to the open stripe, and runs a transaction that must make
// extents of the spans where it went. If aligned, the data starts a block.
//
// It fails with ENOSPC unless there are slots for the data. It does not keep data.
func (a *Array) Write(data []byte, aligned bool, link func(*metadata.Tx, []metadata.Span) error) error {
	a.signals.Requests.Add(1)
	return a.writer.Write(data, aligned, link)
}

// WriteFile is Write for bytes that go to an offset of a file. It compresses them if the
// array is set to, and the spans are then those of units or drafts.
func (a *Array) WriteFile(ino metadata.Ino, offset int64, data []byte, aligned bool, link func(*metadata.Tx, []metadata.Span) error) error {
	a.signals.Requests.Add(1)
	return a.compressor.Write(ino, offset, data, aligned, link)
}

// Read runs a transaction that finds pieces, and then fills them with what they
// held at that moment. Every byte is checked; what is missing or damaged is
// decoded from the rest, and damage is repaired. After an error the buffers hold
// anything.
func (a *Array) Read(find func(*metadata.Tx) ([]Piece, error)) error {
	a.signals.Requests.Add(1)
	return a.unpacker.Read(func(tx *metadata.Tx) ([]reader.Piece, error) {
		found, err := find(tx)
		pieces := make([]reader.Piece, len(found))
		for i, p := range found {
			pieces[i] = reader.Piece(p)
		}
		return pieces, err
	})
}

// ReadAhead is to be told of each read of a file before it is made. While a file is
// read in order, what follows is fetched in the background.
func (a *Array) ReadAhead(ino metadata.Ino, offset int64, length int) {
	if scattered := a.reader.ReadAhead(ino, offset, length); scattered && !ino.InSnapshot() { // or the live file would be scattered for its sake
		a.signals.Scattered.Add(ino)
	}
}

// Commit returns nil once all changes made before the call are durable. Calls
// that overlap share the work.
func (a *Array) Commit() error { return a.committer.Commit() }

// Reclaim frees room for a writer that has found none, if there is any to free.
// Unless it returns true, another call would free no more.
func (a *Array) Reclaim() (more bool, err error) { return a.mover.Reclaim(mover.AnyDisk) }

// Space returns how many bytes of data the array can hold, and how many more
// fit, if need be after the cleaner has made room.
func (a *Array) Space() (total, free int64, err error) {
	o, err := a.catalog.Occupancy()
	free, _ = a.space.Free(o)
	return o.Live + free, free, err
}

// Close commits everything, and releases the disks and the index. No other call
// may be running.
func (a *Array) Close() error {
	defer close(a.closed)
	defer a.watchdog.Wait()
	defer a.stopWatching()
	a.stop()
	a.background.Wait()
	a.compressor.Finish()
	a.reader.Close()
	a.holdings.Close()
	err := a.committer.Close(func() error {
		a.pool.Probe()
		a.writer.FreeSlots()
		return errors.Join(a.committer.RecordBadStrips(), a.scrubber.SavePlace())
	})
	return errors.Join(err, a.pool.Close())
}
