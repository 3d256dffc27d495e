package journal

import (
	"slices"

	"sxfs/metadata"
	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/pool"
)

// A Tally counts what Verify found, in blocks.
type Tally struct {
	Read   int64
	Bad    int64 // copies that were wrong or unreadable
	Mended int64
	Lost   int64 // blocks with no sound copy
}

// A Check says how to verify a log.
type Check struct {
	// End is the block that the log ends before.
	End uint64
	// Certain is the block before which all mirrors were known to be whole. A bad
	// copy past it may only be a write that a crash cut short.
	Certain uint64
	// Mend has bad copies written over with good ones. The caller must sync.
	Mend bool
}

// Verify compares all online mirrors of one segment, and adds to a tally.
func (s Source) Verify(i int, check Check, tally *Tally) error {
	seg := s.segment(i, s.Start.Block, check.End)
	wanted := make(map[*mirror][]uint64)
	sound := make(map[uint64][]byte)
	for number := seg.first; number < seg.end; number++ {
		good, _, _ := seg.find(number)
		if good == nil {
			tally.Lost++
			continue
		}
		sound[number] = seg.raw(good, number)
		for _, m := range seg.mirrors {
			tally.Read++
			raw := seg.raw(m, number)
			if slices.Equal(raw, sound[number]) || !m.member.Online() {
				continue
			}
			tally.Bad++
			wanted[m] = append(wanted[m], number)
			if raw != nil && number < check.Certain {
				m.member.ChecksumErrors.Add(1)
			}
		}
	}
	for _, m := range seg.mirrors {
		if !check.Mend || wanted[m] == nil {
			continue
		}
		for _, number := range wanted[m] {
			if err := m.member.Write(sound[number], offsetOf(m.place, number)); pool.Full(err) {
				return err
			}
		}
		tally.Mended += int64(len(wanted[m])) // or the disk is offline, and its mirrors no longer count
	}
	return nil
}

// Remirrored is the outcome of Remirror.
type Remirrored struct {
	Log     Log
	Changed bool
	// Dropped are slots to free once Log is published.
	Dropped []metadata.Place
	// Lost counts the blocks that could not be copied, as no mirror had them.
	Lost int
}

// Remirror replaces the mirrors that are on offline or leaving disks, and adds
// mirrors up to a number where there is room. The blocks before end are durable on the new
// ones when it returns. A segment with no online mirror is left as it is, unless
// it holds nothing yet.
func (s Source) Remirror(end uint64, mirrors int) Remirrored {
	r := Remirrored{Log: Log{s.Start, slices.Clone(s.Segments)}}
	offline := func(place metadata.Place) bool { return !s.Pool.At(place).Online() }
	leaving := func(place metadata.Place) bool { return s.Pool.At(place).Leaving.Load() }
	for i, old := range s.Segments {
		kept := slices.DeleteFunc(slices.Clone(old), offline)
		seg := s.segment(i, s.Start.Block, end)
		if len(kept) == 0 && seg.first < seg.end {
			r.Lost += int(seg.end - seg.first)
			continue
		}
		var added []metadata.Place
		if staying := len(slices.DeleteFunc(slices.Clone(kept), leaving)); staying < mirrors {
			added = s.Pool.Take(mirrors-staying, pool.ForLog, old)
		}
		if len(added) > 0 && seg.first < seg.end {
			blocks, lost := seg.gather()
			if r.Lost += lost; lost > 0 {
				// The old mirrors may be the only ones to have those blocks.
				s.Pool.Free(pool.ForLog, added...)
				if seg.end < s.base(i+1) && len(kept) < len(old) {
					r.replace(i, old, kept) // appending needs all mirrors online
				}
				continue
			}
			added = seg.copyTo(added, blocks)
		}
		now := slices.Concat(kept, added)
		for len(now) > mirrors && slices.ContainsFunc(now, leaving) {
			at := slices.IndexFunc(now, leaving)
			now = slices.Delete(now, at, at+1)
		}
		if len(now) > 0 && !slices.Equal(now, old) {
			r.replace(i, old, now)
		}
	}
	return r
}

func (r *Remirrored) replace(segment int, old, now []metadata.Place) {
	r.Log.Segments[segment], r.Changed = now, true
	for _, place := range old {
		if !slices.Contains(now, place) {
			r.Dropped = append(r.Dropped, place)
		}
	}
}

// gather pieces the segment together from its mirrors.
func (s *segment) gather() (blocks []byte, lost int) {
	blocks = disk.Buffer(int(s.end-s.first) * disk.BlockSize)
	for number := s.first; number < s.end; number++ {
		if m, _, _ := s.find(number); m != nil {
			copy(blocks[(number-s.first)*disk.BlockSize:], s.raw(m, number))
		} else {
			lost++
		}
	}
	return blocks, lost
}

// copyTo returns the places that took the blocks durably, and frees the others.
func (s *segment) copyTo(places []metadata.Place, blocks []byte) []metadata.Place {
	return slices.DeleteFunc(places, func(place metadata.Place) bool {
		m := s.Pool.At(place)
		receipt := m.Receipt()
		err := m.Write(blocks, offsetOf(place, s.first))
		if m.Sync(); err == nil && receipt.Holds() {
			return false
		}
		s.Pool.Free(pool.ForLog, place)
		return true
	})
}
