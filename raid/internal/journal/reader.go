package journal

import (
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"
	"sync"
	"sync/atomic"

	"sxfs/metadata"
	"sxfs/raid/internal/crypt"
	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/pool"
)

// ErrDamaged means that a block that was once durable is sound on no mirror.
var ErrDamaged = errors.New("a block of metadata is lost on all its mirrors")

// A Source is a log with what it takes to read it.
type Source struct {
	Log
	Pool *pool.Pool
	Salt func(block uint64) uint64
	Box  *crypt.Box // nil unless it is encrypted
	// Flawed is set when a mirror is found to have a wrong block. The pool knows of those
	// that cannot be read.
	Flawed *atomic.Bool
}

// A segment is a run of blocks in one slot, read from each mirror only if needed.
type segment struct {
	Source
	parser
	first, end uint64
	mirrors    []*mirror
}

type mirror struct {
	place  metadata.Place
	member *pool.Member
	blocks *slotBuffer // nil until read
	// alone is set if it could not be read whole. It has the blocks that were then
	// tried by themselves, and whether that worked.
	alone map[uint64]bool
}

type slotBuffer = [disk.SlotSize]byte

var buffers = sync.Pool{New: func() any { return (*slotBuffer)(disk.Buffer(disk.SlotSize)) }}

// release gives the segment's memory up for reuse, and with it all blocks that were found.
func (s *segment) release() {
	for _, m := range s.mirrors {
		if m.blocks != nil {
			buffers.Put(m.blocks)
			m.blocks, m.alone = nil, nil
		}
	}
}

// segments yields those that have blocks between two numbers. Each is
// released after its turn.
func (s Source) segments(from, to uint64) iter.Seq[*segment] {
	return func(yield func(*segment) bool) {
		for i, more := s.SegmentOf(from), true; more && s.base(i) < min(to, s.Limit()); i++ {
			seg := s.segment(i, from, to)
			more = yield(seg)
			seg.release()
		}
	}
}

func (s Source) segment(i int, from, to uint64) *segment {
	seg := &segment{Source: s, parser: parser{box: s.Box}}
	seg.first, seg.end = s.span(i, from, to)
	for _, place := range s.Segments[i] {
		if m := s.Pool.At(place); m.Online() {
			seg.mirrors = append(seg.mirrors, &mirror{place: place, member: m})
		}
	}
	// A disk that is being replaced is often one that is slow.
	doubt := func(m *mirror) (n int) {
		if m.member.Stalled() || m.member.Leaving.Load() || m.member.Sick() {
			n = 1
		}
		return n
	}
	slices.SortStableFunc(seg.mirrors, func(a, b *mirror) int { return doubt(a) - doubt(b) })
	return seg
}

// raw returns one mirror's copy of a block, or nil if that has not been had.
func (s *segment) raw(m *mirror, number uint64) []byte {
	if m.blocks == nil {
		m.blocks = buffers.Get().(*slotBuffer)
		wanted := m.blocks[:(s.end-s.first)*disk.BlockSize]
		if s.Pool.Unreadable(m.place) || m.member.ReadInto(wanted, offsetOf(m.place, s.first), pool.ReadOptions{}) != nil {
			// A read that was given up may still write to its buffer, which is dropped.
			m.blocks, m.alone = buffers.Get().(*slotBuffer), make(map[uint64]bool)
		}
	}
	if m.alone != nil && !m.alone[number] {
		return nil
	}
	return s.at(m, number)
}

func (s *segment) at(m *mirror, number uint64) []byte {
	return m.blocks[(number-s.first)*disk.BlockSize:][:disk.BlockSize]
}

// find returns the first mirror that has a sound copy of a block, and the block.
// If there is none, the error is io.EOF provided that some mirror was read.
//
// A bad sector may take minutes to fail. So a mirror that cannot be read whole is
// asked only for the blocks that no other has.
func (s *segment) find(number uint64) (*mirror, block, error) {
	found, b, err := s.findQuickly(number)
	for _, m := range s.mirrors {
		if _, tried := m.alone[number]; found == nil && m.alone != nil && !tried {
			m.alone[number] = m.member.Read(s.at(m, number), offsetOf(m.place, number)) == nil
			found, b, err = s.findQuickly(number)
		}
	}
	return found, b, err
}

// findQuickly is find among the mirrors that can be read whole, and the blocks already had.
func (s *segment) findQuickly(number uint64) (*mirror, block, error) {
	err := fmt.Errorf("%w: block %d cannot be read", ErrDamaged, number)
	for i, m := range s.mirrors {
		raw := s.raw(m, number)
		if b, ok := s.parse(raw, number, s.Salt(number)); ok {
			if slices.ContainsFunc(s.mirrors[:i], func(passed *mirror) bool { return s.raw(passed, number) != nil }) {
				s.Flawed.Store(true)
			}
			return m, b, nil
		}
		if raw != nil {
			err = io.EOF
		}
	}
	return nil, block{}, err
}

// Read passes each record between two positions to visit, with the position
// before it. They must all be there.
func (s Source) Read(from, to Position, visit func(at Position, record []byte) error) error {
	end, err := s.read(from, to.Block, visit)
	if err == nil && end != to {
		return fmt.Errorf("%w: record %d", ErrDamaged, end.Record+1)
	}
	return err
}

// ReadAll is Read from the start of the log to its last whole record, the end
// of which it returns. A torn record after that is what a crash leaves; but if
// later ones follow, it was acknowledged once, and the log is damaged.
func (s Source) ReadAll(visit func(at Position, record []byte) error) (Position, error) {
	end, err := s.read(s.Start, s.Limit(), visit)
	if err != nil {
		return end, err
	}
	for seg := range s.segments(end.Block, s.Limit()) {
		for number := seg.first; number < seg.end; number++ {
			m, b, err := seg.findQuickly(number)
			if errors.Is(err, ErrDamaged) {
				m, b, _ = seg.find(number)
			}
			if m != nil && b.record > end.Record+1 {
				return end, fmt.Errorf("%w: record %d, although record %d follows it", ErrDamaged, end.Record+1, b.record)
			}
		}
	}
	return end, nil
}

func (s Source) read(at Position, limit uint64, visit func(Position, []byte) error) (Position, error) {
	if at.Block < s.Start.Block || limit < at.Block || limit > s.Limit() {
		return at, fmt.Errorf("%w: blocks %d to %d lie outside the log", ErrDamaged, at.Block, limit)
	}
	var record []byte
	previous := at.Sum
	for seg := range s.segments(at.Block, limit) {
		for number := seg.first; number < seg.end; number++ {
			_, b, err := seg.find(number)
			if errors.Is(err, io.EOF) {
				return at, nil
			}
			if err != nil {
				return at, err
			}
			if b.previous != previous || b.record != at.Record+1 {
				return at, fmt.Errorf("%w: block %d does not follow the one before", ErrDamaged, number)
			}
			previous, record = b.sum, append(record, b.payload...)
			if !b.closing {
				continue
			}
			if err := visit(at, record); err != nil {
				return at, err
			}
			at, record = Position{number + 1, b.record, b.sum}, nil
		}
	}
	return at, nil
}

// FindLast returns the start of the last record before a block whose first bytes pass a
// test. It reads backwards, and passes over the blocks that cannot be had.
func (s Source) FindLast(before uint64, test func(first []byte) bool) (at Position, found bool) {
	for i := s.SegmentOf(min(before, s.Limit()) - 1); before > s.Start.Block && i >= 0 && !found; i-- {
		seg := s.segment(i, s.Start.Block, before)
		for number := seg.first; number < seg.end; number++ {
			if m, b, _ := seg.find(number); m != nil && b.opening && test(b.payload) {
				at, found = Position{number, b.record - 1, b.previous}, true
			}
		}
		seg.release()
	}
	return at, found
}

// Salvage passes visit every whole record before a block that can still be read,
// and tells whether any was lost among them. It returns the end of the last.
func (s Source) Salvage(limit uint64, visit func(at Position, record []byte) error) (end Position, gaps bool, err error) {
	var record []byte
	end = s.Start
	start, whole := end, true // of the record being read
	for seg := range s.segments(s.Start.Block, limit) {
		for number := seg.first; number < seg.end; number++ {
			m, b, _ := seg.find(number)
			if m != nil && b.opening {
				start, whole, record = Position{number, b.record - 1, b.previous}, true, nil
			}
			whole = whole && m != nil
			if !whole {
				continue
			}
			record = append(record, b.payload...)
			if b.closing {
				if err := visit(start, record); err != nil {
					return end, gaps, err
				}
				gaps, end, whole = gaps || start != end, Position{number + 1, b.record, b.sum}, false
			}
		}
	}
	return end, gaps, nil
}
