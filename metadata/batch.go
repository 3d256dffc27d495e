package metadata

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/zeebo/xxh3"

	"sxfs/metadata/internal/index"
)

// totals sum up a set of records, in any order. Each batch carries the totals
// of all records after it, so an index that has drifted is noticed.
type totals struct {
	records, bytes int64
	digest         uint64
}

func totalsOf(key string, value []byte) totals {
	if value == nil {
		return totals{}
	}
	return totals{1, dumpedSize(key, value), xxh3.HashSeed(value, xxh3.HashString(key))}
}

func (t totals) plus(u totals) totals {
	return totals{t.records + u.records, t.bytes + u.bytes, t.digest + u.digest}
}

func (t totals) minus(u totals) totals {
	return totals{t.records - u.records, t.bytes - u.bytes, t.digest - u.digest}
}

// against does not give the digests, which would put a trace of the records into the log.
func (t totals) against(journal totals) string {
	return fmt.Sprintf("there are %d records, and their digest is not that of the journal's %d", t.records, journal.records)
}

func (t totals) append(b []byte) []byte {
	return binary.LittleEndian.AppendUint64(appendNumbers(b, uint64(t.records), uint64(t.bytes)), t.digest)
}

func (d *decoder) totals() totals { return totals{d.int64(), d.int64(), d.sum()} }

// recordSize bounds an encoded change, but for the first of its kind in a batch:
// all others share at least their kind with the key before.
func recordSize(key string, value []byte) int64 {
	size := 3 + len(key) - len(stripeKind) + len(value)
	if size >= 1<<7 {
		size += 4 // its three lengths may take more than a byte each
	}
	return int64(size)
}

// dumpedSize is recordSize in a checkpoint, where more can be counted on. All
// extents of a file but the first share its number, which the inode pays for.
// Likewise a stripe's usage pays for its back-references, which also share the
// upper half of their inodes' numbers, unless those are tagged.
func dumpedSize(key string, value []byte) int64 {
	size, kind := recordSize(key, value), key[:min(len(key), len(inodeKind))]
	if kind == backrefKind && len(key) > afterIno && key[afterIno] != 0 {
		return size - 8
	}
	if isPast(key) {
		return size
	}
	switch kind {
	case extentKind:
		return size - 8
	case inodeKind:
		return size + 8 - 4 // and inodes share that half too
	case backrefKind:
		return size - 12
	case unitKind:
		return size + 8 // for its shadow's first extent
	case usageKind:
		return size + 12
	}
	return size
}

// A batchEncoder writes changes in key order, each key as the length that it
// shares with the one before and the rest.
type batchEncoder struct {
	changes []byte
	lastKey string
}

func (e *batchEncoder) add(key string, value []byte) bool {
	shared := 0
	for shared < len(key) && shared < len(e.lastKey) && key[shared] == e.lastKey[shared] {
		shared++
	}
	e.changes = append(appendNumbers(e.changes, uint64(shared), uint64(len(key)-shared)), key[shared:]...)
	e.changes = append(appendNumbers(e.changes, uint64(len(value))), value...)
	e.lastKey = key
	return true
}

func (e *batchEncoder) finish(after totals) []byte {
	return append(after.append(newValue()), e.changes...)
}

// decodeBatch passes each change to set, and returns the totals after them.
// The values are parts of encoded.
func decodeBatch(encoded []byte, set func(key string, value []byte)) (totals, error) {
	d := newDecoder(encoded)
	after := d.totals()
	for key := ""; len(d.rest) > 0 && d.err == nil; {
		shared := d.upTo(uint64(len(key)))
		key = key[:shared] + string(d.bytes(d.upTo(maxKeySize-shared)))
		value := d.bytes(d.upTo(maxValueSize))
		if len(value) == 0 { // a stored value has at least its version
			value = nil
		}
		if key == "" {
			d.malformed()
		}
		if d.err == nil {
			set(key, value)
		}
	}
	return after, d.err
}

// A Batch is all changes between two cuts.
type Batch struct {
	store *Store
	layer *layer
}

// Cut runs last as Update does, and then, in the same moment, closes the batch.
// The batch before it must have been applied.
func (s *Store) Cut(last func(*Tx) error) (*Batch, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.update(s.newTx(), last); err != nil {
		return nil, err
	}
	s.committing, s.active = s.active, new(layer)
	return &Batch{s, s.committing}, nil
}

// Amend runs a transaction that sees the records as they were at the cut, and
// adds its changes to the batch. It must change only records that no Update has
// changed since.
func (b *Batch) Amend(change func(*Tx) error) error {
	b.store.mu.Lock()
	defer b.store.mu.Unlock()
	return b.store.update(&Tx{store: b.store, top: b.layer, below: [2]*layer{1: b.store.recent}, state: b.store.state}, change)
}

// Empty tells whether the batch changes nothing.
func (b *Batch) Empty() bool { return b.layer.changes.Len() == 0 }

// Encode returns the batch as the journal keeps it.
func (b *Batch) Encode() []byte { return b.layer.encode(b.store.applied.plus(b.layer.delta)) }

func (l *layer) encode(after totals) []byte {
	e := batchEncoder{changes: make([]byte, 0, l.size)}
	l.changes.Scan(e.add)
	return e.finish(after)
}

// maxRecent is how much may wait for the index, whose pages cost as much to
// rewrite for the few records of one fsync as for many.
const maxRecent = 16 << 10

// Apply moves the batch towards the index, once it is durable in the journal.
// After an error the store takes no more changes, and can be read once the journal can.
func (b *Batch) Apply() error {
	s := b.store
	small := s.recent.size+b.layer.size <= maxRecent
	if !small {
		if err := cmp.Or(s.writeRecent(), s.write(b.layer)); err != nil {
			return err
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if small {
		for key, value := range b.layer.changes.Scan {
			s.recent.set(key, value)
		}
	}
	s.applied, s.committing = s.applied.plus(b.layer.delta), nil
	return nil
}

func (s *Store) writeRecent() error {
	if err := s.write(s.recent); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.recent = new(layer)
	return nil
}

func (s *Store) write(l *layer) error {
	s.indexMu.Lock()
	defer s.indexMu.Unlock()
	x := s.index.Load()
	if x.Apply(l.changes.Scan) == nil {
		return nil
	}
	return s.healLocked(x) // the journal has the batch
}

// A Snapshot is all records as they were after one batch.
type Snapshot struct {
	store  *Store
	view   *index.View
	totals totals
}

// Snapshot holds on to the records of the last batch applied. It must not run
// between a batch's reaching the journal and the end of its Apply.
func (s *Store) Snapshot() *Snapshot {
	_ = s.writeRecent() // an error has condemned the index, so Dump will meet it
	return &Snapshot{s, s.index.Load().View(), s.applied}
}

// Close releases the snapshot.
func (s *Snapshot) Close() { s.view.Close() }

// Size is an upper bound on the bytes of the records that Dump writes.
func (s *Snapshot) Size() int64 { return s.totals.bytes }

// Dump writes the records in pieces of about a megabyte. If it fails, the
// pieces written must be thrown away.
func (s *Snapshot) Dump(write func(encoded []byte) error) error {
	const pieceSize = 1 << 20
	var (
		e        batchEncoder
		seen     totals
		writeErr error
	)
	err := s.view.Scan("", "", func(key string, value []byte) bool {
		seen = seen.plus(totalsOf(key, value))
		e.add(key, value)
		if len(e.changes) >= pieceSize {
			writeErr = write(e.finish(seen))
			e = batchEncoder{changes: e.changes[:0]}
		}
		return writeErr == nil
	})
	if writeErr != nil {
		return writeErr
	}
	if err == nil && seen != s.totals {
		err = s.view.Index.Condemn(errors.New(seen.against(s.totals)))
	}
	if err != nil {
		return cmp.Or(s.store.heal(s.view.Index), ErrStale)
	}
	return write(e.finish(seen))
}
