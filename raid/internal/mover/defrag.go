package mover

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"math"
	"slices"
	"time"

	"sxfs/metadata"
	"sxfs/raid/internal/chores"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/repack"
)

// Defragment copies the part of a file that begins at an offset into new stripes, in order,
// if it is scattered. It takes as much as one move does, and returns the offset to go on
// from, or 0 at the end of the file. Whoever shares the bytes goes on sharing them.
func (m *Mover) Defragment(ctx context.Context, ino metadata.Ino, from int64) (next, moved int64, err error) {
	defer m.walker.Pace(ctx, time.Second)()
	for more := true; ; {
		next, moved, err = m.defragment(ino, from, false)
		if !errors.Is(err, errNoSlots) {
			return next, moved, err
		}
		if !more {
			return 0, 0, errNoRoomToMove
		}
		more, err = m.Reclaim(NoDisk)
		if err != nil {
			return 0, 0, err
		}
	}
}

// defragment is Defragment with no cleaning first. If unasked, it takes only what is badly
// scattered, and leaves shared bytes alone, or two files could take turns for ever.
func (m *Mover) defragment(ino metadata.Ino, from int64, unasked bool) (next, moved int64, err error) {
	if err := m.committer.Writable(); err != nil {
		return 0, 0, err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	layout := m.catalog.Layout()
	capacity := int64(layout.Capacity)
	part, err := m.partOf(ino, from, int64(mostTargets(layout))*capacity, unasked)
	if err != nil || !part.scattered(capacity, unasked) {
		return part.next, 0, err
	}
	mv, err := m.beginMove(int((part.bytes+capacity-1)/capacity), pool.ForData, NoDisk)
	if err != nil {
		return 0, 0, err
	}
	defer mv.end()
	if int64(mv.room) < part.bytes { // there are slots for only some of it
		part, err = m.partOf(ino, from, int64(mv.room), unasked)
	}
	part.sources = slices.DeleteFunc(part.sources, func(s *source) bool { return len(s.Live) == 0 })
	for _, s := range part.sources {
		s.Live = metadata.Distinct(s.Live)
		for _, e := range s.Live {
			moved += int64(e.Span.Length)
		}
	}
	if err != nil || moved == 0 {
		return part.next, 0, err
	}
	mv.sources, mv.room, mv.oneFile = part.sources, mv.room-int(moved), true
	if err := m.run(mv); err != nil {
		return 0, 0, err
	}
	return part.next, moved, nil
}

// A filePart is as much of a file as one move takes.
type filePart struct {
	sources     []*source
	bytes, runs int64
	next        int64 // where the rest begins, or 0 if there is none
}

// scattered tells whether the part is worth moving. A part of two runs may only lie across
// the ends of two moves, and a small one would leave most of a stripe dead.
func (p filePart) scattered(capacity int64, unasked bool) bool {
	return p.runs > 2 && p.bytes >= capacity/4 && (!unasked || p.bytes/p.runs < capacity/2)
}

// partOf lists up to a number of a file's bytes from an offset on, but for those that are
// still in memory or in a damaged stripe.
func (m *Mover) partOf(ino metadata.Ino, from, most int64, unshared bool) (p filePart, err error) {
	err = m.catalog.ViewFrozen(func(tx *metadata.Tx) error {
		p = filePart{}
		var before metadata.Span
		sources, units, extents := make(map[metadata.StripeID]*source), make(map[metadata.StripeID]bool), 0
		for e, stored := range tx.Placed(ino, from, math.MaxInt64) {
			e = e.Clip(from, e.End())
			if p.bytes == most || extents == maxMovedExtents {
				p.next = e.Start
				break
			}
			extents++
			packed, at := e.Span.Stripe.IsUnit(), e.Start
			if units[e.Span.Stripe] || packed && unshared && tx.Shared(e.Span.Stripe) {
				continue
			}
			if packed {
				units[e.Span.Stripe] = true
			}
			for _, span := range stored {
				if _, seen := sources[span.Stripe]; !seen {
					sources[span.Stripe] = p.addSource(tx, span.Stripe, unshared)
				}
				s := sources[span.Stripe]
				span.Length = int(min(int64(span.Length), most-p.bytes))
				if s == nil || span.Length == 0 {
					continue
				}
				if m.catalog.BeginsRun(tx, before, span) {
					p.runs++
				}
				// A unit's bytes are listed at its place in the file, which is not where its own extents are.
				s.Live, s.private = append(s.Live, metadata.Extent{Ino: e.Ino, Start: at, Span: span}), s.private && !packed
				before, at, p.bytes = span, at+int64(span.Length), p.bytes+int64(span.Length)
			}
			if !packed && p.bytes == most && at < e.End() {
				p.next = at
				break
			}
		}
		return nil
	})
	return p, err
}

// addSource returns nil for a stripe that is to be left alone.
func (p *filePart) addSource(tx *metadata.Tx, id metadata.StripeID, unshared bool) *source {
	record, written := tx.Stripe(id)
	shared := tx.Shared(id)
	if !written || tx.Damage(id) != nil || shared && unshared {
		return nil
	}
	s := &source{Source: repack.Source{ID: id}, record: record, private: !shared}
	p.sources = append(p.sources, s)
	return s
}

// restFor is how long a file must stay as it is before it is defragmented unasked.
const restFor = 10 * time.Minute

// A suspect is a file that may be scattered.
type suspect struct {
	modified time.Time // as its inode last said
	seenAt   time.Time // when that was first seen
	next     int64     // how far it has been defragmented since
}

// Defragmenter returns the chore that defragments large files that have been noted as
// scattered and have stopped changing, while the array is quiet and idle says so.
func (m *Mover) Defragmenter(ctx context.Context, signals *chores.Signals, idle func() bool) func() {
	suspects := make(map[metadata.Ino]*suspect)
	var requests uint64
	return func() {
		before := requests
		requests = signals.Requests.Load()
		quiet := func() bool { return signals.Requests.Load() == before && ctx.Err() == nil }
		if !quiet() {
			return
		}
		for _, ino := range signals.Scattered.Take(chores.MaxScattered - len(suspects)) {
			suspects[ino] = cmp.Or(suspects[ino], new(suspect))
		}
		for _, ino := range slices.Sorted(maps.Keys(suspects)) {
			done, err := m.tendSuspect(ino, suspects[ino], func() bool { return quiet() && idle() })
			if err := ignoreBlocked(err); err != nil {
				m.pool.Host.Log.Warn("defragmenting", "inode", ino, "error", err)
			}
			if done || err != nil {
				delete(suspects, ino)
			}
		}
	}
}

func (m *Mover) tendSuspect(ino metadata.Ino, s *suspect, mayRun func() bool) (done bool, err error) {
	now := m.pool.Host.Now()
	if !s.seenAt.IsZero() && (now.Sub(s.seenAt) < restFor || !mayRun()) {
		return false, nil
	}
	var n metadata.Inode
	err = m.catalog.View(func(tx *metadata.Tx) error { n, _ = tx.Inode(ino); return nil })
	if err != nil || n.Stored < 4*int64(m.catalog.Layout().Capacity) {
		return true, err
	}
	if s.seenAt.IsZero() || !n.Modified.Equal(s.modified) {
		*s = suspect{modified: n.Modified, seenAt: now}
		return false, nil
	}
	for !done && err == nil && mayRun() {
		s.next, _, err = m.defragment(ino, s.next, true)
		done = s.next == 0
	}
	return done, err
}
