package journal

import (
	"bytes"
	"slices"

	"sxfs/metadata"
	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/pool"
)

// Counts are what Verify found, in blocks.
type Counts struct {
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

// Verify compares all online mirrors of one segment, and adds to counts.
func (s Source) Verify(i int, check Check, counts *Counts) error {
	seg := s.segment(i, s.Start.Block, check.End)
	defer seg.release()
	wanted := make(map[*mirror][]uint64)
	sound := make(map[uint64][]byte)
	for number := seg.first; number < seg.end; number++ {
		good, _, _ := seg.find(number)
		if good == nil {
			counts.Lost++
			continue
		}
		sound[number] = seg.raw(good, number)
		for _, m := range seg.mirrors {
			counts.Read++
			raw := seg.raw(m, number)
			if bytes.Equal(raw, sound[number]) || !m.member.Online() {
				continue
			}
			counts.Bad++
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
			// A copy, since a write that is given up may read its buffer at any time.
			block := disk.Buffer(disk.BlockSize)
			copy(block, sound[number])
			if err := m.member.Write(block, offsetOf(m.place, number)); pool.Full(err) {
				return err
			}
		}
		counts.Mended += int64(len(wanted[m])) // or the disk is offline, and its mirrors no longer count
	}
	return nil
}

// Probe reads the blocks between two numbers, which need hold nothing yet. A mirror on
// which that fails is then unreadable, for Remirror to replace.
func (s Source) Probe(from, to uint64, counts *Counts) {
	for seg := range s.segments(from, to) {
		for _, m := range seg.mirrors {
			seg.raw(m, seg.first)
			counts.Read += int64(seg.end - seg.first)
		}
	}
}

// Remirrored is the outcome of Remirror.
type Remirrored struct {
	Log Log
	// Dropped are slots to free once Log is published.
	Dropped []metadata.Place
	// Lost counts the blocks that could not be copied, as no mirror had them.
	Lost int
	// More is set if some segments were left for another call.
	More bool
}

// Remirror replaces the mirrors that are unreadable or on offline or leaving disks,
// and adds mirrors up to a number where there is room. The blocks before end are
// durable on the new ones when it returns.
//
// It sees to all segments that can still be appended to, and copies no more than
// most of the others. A segment with no online mirror is left as it is, unless it
// holds nothing yet.
func (s Source) Remirror(end uint64, mirrors, most int) Remirrored {
	r := Remirrored{Log: Log{s.Start, slices.Clone(s.Segments)}}
	for i, old := range s.Segments {
		full := end >= s.base(i+1)
		if count(old, s.stays) == len(old) && len(old) >= mirrors {
			continue
		}
		if full && most == 0 {
			r.More = true
			continue
		}
		now, lost := s.remirror(i, end, mirrors)
		r.Lost += lost
		if len(now) == 0 || slices.Equal(now, old) {
			continue
		}
		dropped := slices.DeleteFunc(slices.Clone(old), func(place metadata.Place) bool { return slices.Contains(now, place) })
		r.Log.Segments[i] = now
		r.Dropped = append(r.Dropped, dropped...)
		if full {
			most--
		}
	}
	return r
}

func (s Source) offline(place metadata.Place) bool { return !s.Pool.At(place).Online() }

func (s Source) leaving(place metadata.Place) bool { return s.Pool.At(place).Leaving.Load() }

// stays tells whether a mirror needs no replacing.
func (s Source) stays(place metadata.Place) bool {
	return !s.offline(place) && !s.leaving(place) && !s.Pool.Unreadable(place)
}

// remirror returns the mirrors that one segment should have from now on, or none
// to leave it as it is.
func (s Source) remirror(i int, end uint64, mirrors int) (now []metadata.Place, lost int) {
	old, seg := s.Segments[i], s.segment(i, s.Start.Block, end)
	defer seg.release()
	kept := slices.DeleteFunc(slices.Clone(old), s.offline)
	if len(kept) == 0 && seg.first < seg.end {
		return nil, int(seg.end - seg.first)
	}
	var added []metadata.Place
	if staying := count(kept, s.stays); staying < mirrors {
		// An unreadable mirror may move to another slot of its own disk.
		added = s.Pool.Take(mirrors-staying, pool.ForLog, slices.DeleteFunc(slices.Clone(old), s.Pool.Unreadable))
	}
	appendable := seg.end < s.base(i+1)
	if appendable {
		Log{Segments: Segments{added}}.Renew(s.Pool, 0)
	}
	if len(added) > 0 && seg.first < seg.end {
		blocks, lost := seg.gather()
		if lost > 0 {
			// The old mirrors may be the only ones to have those blocks.
			s.Pool.Free(pool.ForLog, added...)
			if appendable {
				return kept, lost // appending needs all mirrors online
			}
			return nil, lost
		}
		added = seg.copyTo(added, blocks)
	}
	kept = slices.DeleteFunc(kept, func(place metadata.Place) bool {
		return slices.ContainsFunc(added, func(fresh metadata.Place) bool { return fresh.Disk == place.Disk })
	})
	now = slices.Concat(kept, added)
	for _, unwanted := range []func(metadata.Place) bool{s.Pool.Unreadable, s.leaving} {
		for len(now) > mirrors && slices.ContainsFunc(now, unwanted) {
			at := slices.IndexFunc(now, unwanted)
			now = slices.Delete(now, at, at+1)
		}
	}
	return now, 0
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
