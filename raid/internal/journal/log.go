package journal

import (
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"io"
	"slices"
	"sync"
	"syscall"

	"sxfs/metadata"
	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/pool"
)

// A Log says where a log's blocks lie. Its slices are never changed in place.
type Log struct {
	Start Position `json:"start"`
	// Segments has the mirrors of each slot's worth of blocks, beginning with the
	// one that Start is in.
	Segments Segments `json:"segments"`
}

// Segments are written as bytes, since a label lists thousands: for each its
// number of mirrors, and for each of those a disk and a slot of four bytes.
type Segments [][]metadata.Place

// EncodedSize is the room that some segments take in a label.
func EncodedSize(segments, mirrors int) int {
	return base64.StdEncoding.EncodedLen(segments * (1 + 5*mirrors))
}

// MarshalText implements encoding.TextMarshaler.
func (s Segments) MarshalText() ([]byte, error) {
	var b []byte
	for _, mirrors := range s {
		b = append(b, byte(len(mirrors)))
		for _, place := range mirrors {
			b = binary.LittleEndian.AppendUint32(append(b, place.Disk), place.Slot)
		}
	}
	return base64.StdEncoding.AppendEncode(nil, b), nil
}

// UnmarshalText implements encoding.TextUnmarshaler.
func (s *Segments) UnmarshalText(text []byte) error {
	b, err := base64.StdEncoding.AppendDecode(nil, text)
	for *s = nil; len(b) > 0; {
		end := 1 + 5*int(b[0])
		if end > len(b) {
			return io.ErrUnexpectedEOF
		}
		var mirrors []metadata.Place
		for place := range slices.Chunk(b[1:end], 5) {
			mirrors = append(mirrors, metadata.Place{Disk: place[0], Slot: binary.LittleEndian.Uint32(place[1:])})
		}
		*s, b = append(*s, mirrors), b[end:]
	}
	return err
}

// Places lists all slots of the log.
func (l Log) Places() []metadata.Place { return slices.Concat(l.Segments...) }

// Limit is the number of the first block that the log has no room for.
func (l Log) Limit() uint64 { return l.base(len(l.Segments)) }

// base is the number of a segment's first block.
func (l Log) base(segment int) uint64 {
	return (l.Start.Block/SegmentBlocks + uint64(segment)) * SegmentBlocks
}

// SegmentOf is the index of the segment that a block lies in.
func (l Log) SegmentOf(block uint64) int {
	return int(block/SegmentBlocks - l.Start.Block/SegmentBlocks)
}

// span is the part of a range of blocks that lies in a segment.
func (l Log) span(segment int, from, to uint64) (first, end uint64) {
	first = max(from, l.base(segment))
	return first, max(first, min(to, l.base(segment+1)))
}

func offsetOf(place metadata.Place, block uint64) int64 {
	return pool.Offset(place) + int64(block%SegmentBlocks)*disk.BlockSize
}

// Grow adds segments, with as many mirrors as it can up to a number, until the
// log has room up to a block. It keeps what it got even if that is too little.
func (l Log) Grow(p *pool.Pool, limit uint64, mirrors int) (Log, error) {
	l.Segments = slices.Clip(l.Segments)
	for l.Limit() < limit {
		places := p.Take(mirrors, pool.ForLog, nil)
		if len(places) < max(1, min(mirrors, len(p.Candidates(nil)))) {
			p.Free(pool.ForLog, places...)
			return l, fmt.Errorf("no room for the metadata: %w", syscall.ENOSPC)
		}
		l.Segments = append(l.Segments, places)
	}
	return l, nil
}

// Renew writes zeros to the segments from one on, on the disks that have given errors.
// After a crash, a bad sector past the journal's end could not be told from a record;
// writing has the drive replace it.
func (l Log) Renew(p *pool.Pool, from int) {
	host.All(p.Host, slices.Concat(l.Segments[from:]...), func(place metadata.Place) {
		if m := p.At(place); m.IOErrors.Load() > 0 {
			_ = m.Write(zeros(), pool.Offset(place)) // the record that follows will meet any error again
		}
	})
}

// Prime writes zeros from a block that holds no record to the end of its segment, and
// returns that end. On a filesystem, the first write to a block makes the next sync record
// that, which more than doubles its cost.
func (l Log) Prime(p *pool.Pool, from uint64) (end uint64) {
	segment := l.SegmentOf(from)
	end = l.base(segment + 1)
	host.All(p.Host, l.Segments[segment], func(place metadata.Place) {
		_ = p.At(place).Write(zeros()[:(end-from)*disk.BlockSize], offsetOf(place, from)) // as in Renew
	})
	return end
}

var zeros = sync.OnceValue(func() []byte { return disk.Buffer(disk.SlotSize) })

// From cuts off what lies before a position, and returns the slots that it took.
func (l Log) From(start Position) (Log, []metadata.Place) {
	cut := l.SegmentOf(start.Block)
	return Log{start, l.Segments[cut:]}, slices.Concat(l.Segments[:cut]...)
}

// To cuts off what lies after a position, and returns the slots that it took.
func (l Log) To(end Position) (Log, []metadata.Place) {
	cut := l.SegmentOf(end.Block-1) + 1
	return Log{l.Start, l.Segments[:cut]}, slices.Concat(l.Segments[cut:]...)
}

// Copies is the least number of mirrors of any segment that pass a test.
func (l Log) Copies(test func(metadata.Place) bool) int {
	least := 1 << 8
	for _, mirrors := range l.Segments {
		least = min(least, count(mirrors, test))
	}
	return least
}

// count is the number of mirrors that pass a test.
func count(mirrors []metadata.Place, test func(metadata.Place) bool) (n int) {
	for _, place := range mirrors {
		if test(place) {
			n++
		}
	}
	return n
}

// Write writes a record to all its mirrors, and syncs them if asked to. If a
// mirror fails, it returns an error that matches pool.ErrOffline.
func (l Log) Write(p *pool.Pool, f Framed, sync bool) error {
	type write struct {
		blocks []byte
		offset int64
	}
	var members []*pool.Member
	writes := make(map[*pool.Member][]write)
	for segment := l.SegmentOf(f.Start.Block); l.base(segment) < f.End.Block; segment++ {
		first, end := l.span(segment, f.Start.Block, f.End.Block)
		blocks := f.blocks[(first-f.Start.Block)*disk.BlockSize : (end-f.Start.Block)*disk.BlockSize]
		for _, place := range l.Segments[segment] {
			m := p.At(place)
			if writes[m] == nil {
				members = append(members, m)
			}
			writes[m] = append(writes[m], write{blocks, offsetOf(place, first)})
		}
	}
	return host.Each(p.Host, members, func(m *pool.Member) error {
		receipt := m.Receipt()
		for _, w := range writes[m] {
			if err := m.Write(w.blocks, w.offset); pool.Full(err) {
				return err
			}
		}
		if sync {
			m.Sync()
		}
		if !receipt.Holds() {
			return fmt.Errorf("%s: %w", m.Path(), pool.ErrOffline)
		}
		return nil
	})
}
