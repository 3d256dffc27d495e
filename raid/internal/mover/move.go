package mover

import (
	"slices"

	"sxfs/metadata"
	"sxfs/raid/internal/buffer"
	"sxfs/raid/internal/catalog"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/reader"
	"sxfs/raid/internal/repack"
	"sxfs/raid/internal/stripe"
	"sxfs/raid/internal/walk"
)

const (
	// moveMemory is about what the stripes that one move fills may take.
	moveMemory = 48 << 20
	// A move takes in no further source once it has this many extents.
	maxMovedExtents = 1 << 17
	repointsPerStep = 1024
	// maxReadGap is the longest run of dead bytes that is read to save a seek.
	maxReadGap = 64 << 10
)

// A move copies the live bytes of some stripes into new ones, which are never
// journaled: it syncs them, and only then points the extents there.
type move struct {
	layout  *stripe.Layout
	targets []*buffer.Stripe
	sources []*source
	room    int // left in the targets
	lost    Lost
	oneFile bool // it defragments
}

// A source is a stripe that is moved, whole or in part.
type source struct {
	repack.Source
	record  metadata.Stripe
	damaged bool
	private bool // only some bytes are moved, and no other extents had them
	whole   bool // nothing that can be read is left behind

	lastListed metadata.Extent // by nextExtents
}

func mostTargets(layout *stripe.Layout) int { return max(1, moveMemory/layout.ImageSize()) }

// beginMove takes the slots for up to a number of stripes, and fails with errNoSlots
// if it gets none.
func (m *Mover) beginMove(stripes int, purpose pool.Purpose, lost Lost) (*move, error) {
	mv := &move{layout: m.catalog.Layout(), lost: lost}
	for range max(1, min(stripes, mostTargets(mv.layout))) {
		b := m.catalog.NewStripe(mv.layout)
		if b.TakeSlots(purpose) != nil {
			b.Image.Release()
			break
		}
		mv.targets, mv.room = append(mv.targets, b), mv.room+mv.layout.Capacity
	}
	if len(mv.targets) == 0 {
		return nil, errNoSlots
	}
	return mv, nil
}

// end gives up the targets that did not get records.
func (mv *move) end() {
	for _, b := range mv.targets {
		b.FreeSlots()
		b.Image.Release()
	}
}

// choose takes in stripes, in order, until the targets are full. It returns how
// many of the list it is done with.
func (m *Mover) choose(mv *move, ids []metadata.StripeID) (done int, err error) {
	for extents := 0; done < len(ids) && mv.room > 0 && extents < maxMovedExtents; done++ {
		s := &source{Source: repack.Source{ID: ids[done]}, whole: true}
		err := m.catalog.ViewFrozen(func(tx *metadata.Tx) error { // any number of files may share a stripe
			if record, ok := tx.Stripe(s.ID); ok {
				lost := tx.Damage(s.ID)
				s.Live = without(metadata.Distinct(slices.Collect(tx.ExtentsIn(s.ID))), lost)
				s.record, s.damaged = record, lost != nil
			}
			return nil
		})
		if err != nil {
			return done, err
		}
		if len(s.Live) == 0 {
			continue
		}
		mv.sources, extents = append(mv.sources, s), extents+len(s.Live)
		for i, e := range s.Live {
			if e.Span.Length > mv.room {
				s.Live, s.whole = s.Live[:i], false
				if mv.room > 0 {
					s.Live = append(s.Live, e.Clip(e.Start, e.Start+int64(mv.room)))
				}
				mv.room = 0
				return done, nil
			}
			mv.room -= e.Span.Length
		}
	}
	return done, nil
}

// without cuts sorted spans out of extents.
func without(extents []metadata.Extent, spans []metadata.Span) (rest []metadata.Extent) {
	for _, e := range extents {
		from := e.Span.Offset
		for _, span := range spans {
			if span.End() > from && span.Offset < e.Span.End() {
				if span.Offset > from {
					rest = append(rest, e.Within(from, span.Offset))
				}
				from = span.End()
			}
		}
		if from < e.Span.End() {
			rest = append(rest, e.Within(from, e.Span.End()))
		}
	}
	return rest
}

// filled is the number of targets that get any data.
func (mv *move) filled() int { return len(mv.targets) - mv.room/mv.layout.Capacity }

// drained is the number of sources that will be left empty.
func (mv *move) drained() (count int) {
	for _, s := range mv.sources {
		if s.whole {
			count++
		}
	}
	return count
}

// checkMargin fails with ErrWeaker if the targets have less redundancy than a source
// has, or would have again with the disks that are only away.
func (m *Mover) checkMargin(mv *move) error {
	counted, online := catalog.SetOf(m.pool, func(d *pool.Member) bool { return !mv.lost(d) }), catalog.SetOf(m.pool, (*pool.Member).Online)
	needed := 0
	for _, s := range mv.sources {
		k := catalog.KindOf(s.record)
		if hopeless := s.damaged && k.Disks.Within(online); !hopeless {
			needed = max(needed, min(k.Margin(counted), m.catalog.Layout().Parity()))
		}
	}
	for _, b := range mv.targets[:mv.filled()] {
		lacking := slices.DeleteFunc(b.Places(), func(place metadata.Place) bool { return m.pool.At(place).Online() })
		if mv.layout.Parity()-len(lacking) < needed {
			return ErrWeaker
		}
	}
	return nil
}

// run carries the move out.
func (m *Mover) run(mv *move) error {
	if err := m.checkMargin(mv); err != nil {
		return err
	}
	var sources []*repack.Source
	for _, s := range mv.sources {
		sources = append(sources, &s.Source)
	}
	repack.Arrange(sources, mv.targets, !mv.oneFile)
	if err := host.EachUpTo(m.pool.Host, walk.ParallelStripes/2, mv.sources, m.fetch); err != nil {
		return err
	}
	targets := mv.targets[:mv.filled()]
	for _, b := range targets {
		b.Image.Zero(b.Length, mv.layout.Capacity-b.Length)
		b.StartWriting()
	}
	if err := buffer.Persist(m.ledger, targets); err != nil {
		return err
	}
	if err := m.checkMargin(mv); err != nil { // a disk may have gone meanwhile
		return err
	}
	var touched []metadata.StripeID
	for _, b := range targets {
		touched = append(touched, b.ID)
	}
	for _, s := range mv.sources {
		if !s.private { // whose count stays exact
			touched = append(touched, s.ID)
		}
		if err := m.repoint(s); err != nil {
			return err
		}
	}
	return m.committer.RecountStripes(touched)
}

// fetch reads a source's live bytes into the targets.
func (m *Mover) fetch(s *source) error {
	const longestRun = 4 << 20
	var data []byte
	for copies := s.Copies; len(copies) > 0; {
		run, n := copies[0].From, 1
		for ; n < len(copies) && run.Length < longestRun; n++ {
			if gap := copies[n].From.Offset - run.End(); gap > maxReadGap || gap > 0 && s.damaged {
				break
			}
			run.Length = copies[n].From.End() - run.Offset
		}
		data = slices.Grow(data[:0], run.Length)[:run.Length]
		err := m.read(func(tx *metadata.Tx) ([]reader.Piece, error) {
			if _, ok := tx.Stripe(s.ID); !ok {
				return nil, nil // it has died, so nothing will point at the copy
			}
			return []reader.Piece{{Span: run, Into: data}}, nil
		})
		if err != nil {
			return err
		}
		for _, c := range copies[:n] {
			c.Target.Image.CopyIn(c.Offset, data[c.From.Offset-run.Offset:][:c.From.Length])
		}
		copies = copies[n:]
	}
	return nil
}

// repoint points the extents of a source at its copies, a few in each transaction.
func (m *Mover) repoint(s *source) (err error) {
	s.lastListed.Span.Stripe = s.ID
	for more := true; more && err == nil; {
		err = m.committer.Update(func(tx *metadata.Tx) error {
			var extents []metadata.Extent
			extents, more = s.nextExtents(tx)
			for _, e := range extents {
				s.Repoint(tx, e, func(b *buffer.Stripe) bool { return m.use(tx, b) })
			}
			return nil
		})
	}
	return err
}

// nextExtents lists some more of the extents in a source's stripe. For a private one it
// looks only at those that were copied.
func (s *source) nextExtents(tx *metadata.Tx) (extents []metadata.Extent, more bool) {
	s.private = s.private && !tx.Shared(s.ID) // it may have been cloned meanwhile
	if s.private {
		return s.nextCopied(tx)
	}
	for e := range tx.ExtentsAfter(s.lastListed) {
		if len(extents) == repointsPerStep {
			return extents, true
		}
		extents, s.lastListed = append(extents, e), e
	}
	return extents, false
}

// nextCopied takes some extents off Live, and lists what still points at their bytes.
func (s *source) nextCopied(tx *metadata.Tx) (extents []metadata.Extent, more bool) {
	for ; len(s.Live) > 0 && len(extents) < repointsPerStep; s.Live = s.Live[1:] {
		live := s.Live[0]
		for e := range tx.Extents(live.Ino, live.Start, live.End()) {
			if e.Span.Stripe == s.ID && len(extents) < 2*repointsPerStep {
				extents = append(extents, e.Clip(live.Start, live.End()))
			}
		}
	}
	return extents, len(s.Live) > 0
}

// use tells whether extents may point into a target. It gets its record with its
// first extent, and like any stripe may die before the next.
func (m *Mover) use(tx *metadata.Tx, b *buffer.Stripe) bool {
	if b.HasSlots() {
		m.catalog.Adopt(tx, b)
	}
	_, alive := tx.Stripe(b.ID)
	return alive
}
