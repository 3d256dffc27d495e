package ledger

import (
	"errors"
	"slices"

	"sxfs/metadata"
	"sxfs/raid/internal/crypt"
	"sxfs/raid/internal/journal"
	"sxfs/raid/internal/label"
	"sxfs/raid/internal/pool"
)

const (
	minJournalSegments = 8
	minReserveSlots    = 32
	smallJournalBlocks = 64
	maxJournalEpochs   = 32
)

// segmentsFor is an upper bound on the segments that records of a total size
// take, if they are about a megabyte each.
func (l *Ledger) segmentsFor(size int64) int {
	blocks := journal.BlocksIn(l.checkpointBox(), size) + uint64(size>>20) + 3
	return int(blocks/journal.SegmentBlocks) + 1
}

// journalAllowance is the length, in segments, at which a checkpoint is due.
// Writing one thus never costs much more than twice what the journal did.
func (l *Ledger) journalAllowance() int {
	return max(minJournalSegments, len(l.state.Checkpoint.Segments)/2)
}

func growthOf(segments int) int { return max(4, segments/8) }

// CheckpointDue tells whether it is time for a checkpoint, which would be of a size.
func (l *Ledger) CheckpointDue(size int64) bool {
	s := &l.state
	epochs := len(s.Epochs) - slices.IndexFunc(s.Epochs, func(e label.Epoch) bool { return e.ID == s.JournalSalt(s.Journal.Start.Block) })
	allowance := uint64(l.journalAllowance()) * journal.SegmentBlocks
	if l.host.Small() {
		allowance = smallJournalBlocks
	}
	return l.lost.Load() ||
		s.Tail.Block-s.Journal.Start.Block > allowance ||
		len(s.Checkpoint.Segments) > 2*l.segmentsFor(size) ||
		epochs > maxJournalEpochs && s.Tail.Block > s.Journal.Start.Block
}

// ReserveFor is how many slots each disk must keep so that, with checkpoints and
// records of up to some sizes, the logs find room also with all the disks gone
// that the array can lose. It is safe for concurrent use.
func (l *Ledger) ReserveFor(g metadata.Geometry, checkpoint, record int64) int {
	s := l.Published()
	next := l.segmentsFor(checkpoint)
	current := max(next, len(s.Checkpoint.Segments))
	allowance := max(minJournalSegments, current/2)
	segments := current + next + allowance + growthOf(allowance) + l.segmentsFor(record)
	disks := int(g.Width - g.Parity)
	return max(minReserveSlots, segments*min(int(g.Parity)+1, disks)/disks+1)
}

// Describable tells whether a label could list the logs, with checkpoints of a
// size. It is safe for concurrent use.
func (l *Ledger) Describable(checkpoint int64) bool {
	const roomForLogs = 800 << 10
	return journal.EncodedSize(l.segmentsFor(checkpoint)*5/2, l.Mirrors()) <= roomForLogs
}

// A Checkpoint is one that is being written, which may go on beside other calls
// to the ledger.
type Checkpoint struct {
	pool     *pool.Pool
	box      *crypt.Box
	cut      journal.Position
	log      label.Checkpoint
	receipts map[*pool.Member]pool.Receipt
}

// BeginCheckpoint takes the slots for a checkpoint of up to a size, of the
// state at the Tail. It must be passed to FinishCheckpoint or be abandoned.
func (l *Ledger) BeginCheckpoint(size int64) (*Checkpoint, error) {
	c := &Checkpoint{pool: l.Pool, box: l.checkpointBox(), cut: l.state.Tail, receipts: make(map[*pool.Member]pool.Receipt)}
	for _, m := range l.Pool.Members() {
		c.receipts[m] = m.Receipt()
	}
	var err error
	c.log.Salt = l.host.Random()
	c.log.Log, err = c.log.Grow(l.Pool, uint64(l.segmentsFor(size))*journal.SegmentBlocks, l.Mirrors())
	if err != nil {
		c.Abandon()
		return nil, err
	}
	return c, nil
}

// Write adds a record. The checkpoint goes on if a mirror fails.
func (c *Checkpoint) Write(record []byte) error {
	framed := journal.Frame(c.log.End, c.log.Salt, c.box, record)
	if framed.End.Block > c.log.Limit() {
		return errors.New("the checkpoint is larger than was announced")
	}
	c.log.End = framed.End
	return pool.OnlyFull(c.log.Write(c.pool, framed, false))
}

// Sync makes what was written durable.
func (c *Checkpoint) Sync() { c.pool.Sync() }

// Cut is where the journal will start once the checkpoint is published.
func (c *Checkpoint) Cut() journal.Position { return c.cut }

// Places lists the checkpoint's slots.
func (c *Checkpoint) Places() []metadata.Place { return c.log.Places() }

// Abandon frees the checkpoint's slots.
func (c *Checkpoint) Abandon() { c.pool.Free(pool.ForLog, c.log.Places()...) }

// FinishCheckpoint publishes a checkpoint that was written and synced, and then
// frees the old one and the journal before it.
func (l *Ledger) FinishCheckpoint(c *Checkpoint) error {
	holds := func(place metadata.Place) bool { return c.receipts[l.Pool.At(place)].Holds() }
	written, unused := c.log.To(c.log.End)
	if written.Copies(holds) == 0 {
		c.Abandon()
		return errors.New("all mirrors of a part of the new checkpoint failed")
	}
	for i, mirrors := range written.Segments {
		written.Segments[i] = nil
		for _, place := range mirrors {
			if holds(place) {
				written.Segments[i] = append(written.Segments[i], place)
			} else {
				unused = append(unused, place)
			}
		}
	}
	l.Pool.Free(pool.ForLog, unused...)

	rest, before := l.state.Journal.From(c.cut)
	l.dropped = slices.Concat(l.dropped, l.state.Checkpoint.Places(), before)
	c.log.Log = written
	l.state.Checkpoint, l.state.Journal = c.log, rest
	l.lost.Store(false)
	return l.Publish()
}
