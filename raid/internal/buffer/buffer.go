// Package buffer gets stripes from memory to the disks. A stripe keeps its memory until
// its strips are synced, so that a strip whose disk fails can go to another, and its
// record names only strips that are durable. Whoever holds a stripe must guard it.
package buffer

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"syscall"

	"github.com/google/uuid"

	"sxfs/metadata"
	"sxfs/raid/internal/crypt"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/ledger"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/stripe"
)

var errNoRoom = fmt.Errorf("no room for a stripe: %w", syscall.ENOSPC)

// A Stripe lives in memory from when it is opened until it has a record.
type Stripe struct {
	ID     metadata.StripeID
	Image  *stripe.Image
	Length int             // of its data so far
	Record metadata.Stripe // whole after Persist

	pool     *pool.Pool
	array    uuid.UUID
	master   *crypt.Master // nil unless it is to be encrypted
	key      []byte
	strips   []Strip          // nil until it has slots
	refusals []metadata.Place // where its strips were refused
	purpose  pool.Purpose
	written  func() // waits for the first try at writing it, which sets Record and err
	err      error
	tried    atomic.Bool // that try has ended
}

// New returns an empty stripe with no slots.
func New(l *ledger.Ledger, id metadata.StripeID, layout *stripe.Layout) *Stripe {
	return &Stripe{ID: id, Image: layout.NewImage(), pool: l.Pool, array: l.Published().Array, master: l.Master()}
}

// HasSlots tells whether it has taken slots, and not given them up.
func (b *Stripe) HasSlots() bool { return b.strips != nil }

// Places lists its slots, by column.
func (b *Stripe) Places() []metadata.Place {
	places := make([]metadata.Place, len(b.strips))
	for i, s := range b.strips {
		places[i] = s.Place
	}
	return places
}

// TakeSlots takes a slot for each column, or on each disk if some are gone.
func (b *Stripe) TakeSlots(purpose pool.Purpose) error {
	width := b.Image.Width()
	places := b.pool.Take(width, purpose, nil)
	if len(places) < min(width, len(b.pool.Candidates(nil))) {
		b.pool.Free(purpose, places...)
		return errNoRoom
	}
	// Shuffling spreads over all disks the parity, and the reads of a rebuild.
	b.strips, b.purpose = make([]Strip, width), purpose
	for i, column := range rand.New(rand.NewPCG(uint64(b.ID), 0)).Perm(width) {
		b.strips[column].Column = column
		if i < len(places) {
			b.strips[column].Place = places[i]
		}
	}
	return nil
}

// TakeMissingSlots takes slots on the disks that were gone when it took the others.
func (b *Stripe) TakeMissingSlots(purpose pool.Purpose) error {
	for i := range b.strips {
		if s := &b.strips[i]; s.Place.Nowhere() && len(b.pool.Candidates(b.Places())) > 0 {
			s.Place = b.pool.TakeForRedundancy(purpose, b.Places())
			if s.Place.Nowhere() {
				return errNoRoom
			}
		}
	}
	return nil
}

// BorrowSlotsBeside takes, from deep in the reserve, a slot on each online disk of
// another stripe. If it cannot get all, it keeps those that it got and returns false.
func (b *Stripe) BorrowSlotsBeside(other metadata.Stripe) bool {
	b.strips, b.purpose = make([]Strip, b.Image.Width()), pool.ForData
	for column, strip := range other.Strips {
		b.strips[column].Column = column
		if m := b.pool.At(strip.Place); m.Online() {
			b.strips[column].Place = b.pool.TakeOn(m, pool.ForSwap)
			if b.strips[column].Place.Nowhere() {
				return false
			}
		}
	}
	return true
}

// FreeSlots gives its slots back to the pool.
func (b *Stripe) FreeSlots() {
	b.pool.Free(b.purpose, b.Places()...)
	b.strips = nil
}

// HandOver leaves its slots to its record.
func (b *Stripe) HandOver() { b.strips = nil }

// TakeOver takes the slots of another stripe of its layout, which has not begun to write.
func (b *Stripe) TakeOver(other *Stripe) {
	b.strips, b.purpose, other.strips = other.strips, other.purpose, nil
}

// StartWriting encodes the stripe and writes its strips, in the background.
func (b *Stripe) StartWriting() {
	for i, s := range b.strips { // now, so that stripes are written in the order in which they start
		b.strips[i].turn = b.pool.At(s.Place).Queue(s.Place.Slot)
	}
	b.written = b.pool.Host.Go(func() {
		defer b.tried.Store(true)
		defer b.endTurns()
		b.Record, b.err = b.seal()
		if b.err == nil {
			b.write()
		}
	})
}

func (b *Stripe) seal() (metadata.Stripe, error) {
	if b.master != nil {
		b.key = b.master.NewStripeKey()
		if err := b.Image.Encrypt(b.key); err != nil {
			return metadata.Stripe{}, err
		}
	}
	return b.Image.Seal(b.array, b.ID)
}

// PutRecord stores the record of a stripe that has persisted.
func (b *Stripe) PutRecord(tx *metadata.Tx) { tx.PutStripeWithKey(b.Record, b.key) }

func (b *Stripe) endTurns() {
	for i := range b.strips {
		b.strips[i].turn.End()
		b.strips[i].turn = nil
	}
}

// Wait waits for what StartWriting began, if it was called.
func (b *Stripe) Wait() {
	if b.written != nil {
		b.written()
	}
}

// Writing tells whether Wait would wait, for a stripe that has started writing.
func (b *Stripe) Writing() bool { return !b.tried.Load() }

// write writes the strips that no disk holds, moving those of failed or full disks to
// others if it can. It tells whether there were any.
func (b *Stripe) write() bool {
	var due []*Strip
	for i := range b.strips {
		s := &b.strips[i]
		if s.Holds() || s.Refused && !b.moveRefused(s) {
			continue
		}
		if !b.pool.At(s.Place).Online() {
			b.endTurns() // the pool may keep it waiting
			b.pool.Free(b.purpose, s.Place)
			s.Place = metadata.Place{}
			s.Place = b.pool.TakeForRedundancy(b.purpose, b.Places())
		}
		if !s.Place.Nowhere() {
			due = append(due, s)
		}
	}
	host.All(b.pool.Host, due, func(s *Strip) { s.Write(b.pool, b.Image, true) })
	return len(due) > 0
}

// moveRefused gives a strip a slot on a disk that has not refused the stripe yet, if there is one.
func (b *Stripe) moveRefused(s *Strip) bool {
	b.refusals = append(b.refusals, s.Place)
	place := b.pool.TakeForRedundancy(b.purpose, append(b.Places(), b.refusals...))
	if place.Nowhere() {
		return false
	}
	b.pool.Free(b.purpose, s.Place)
	s.Place, s.Refused = place, false
	return true
}

// Persist returns nil once stripes that have started writing are durable, and their
// Records say where.
func Persist(l *ledger.Ledger, stripes []*Stripe) error {
	for _, b := range stripes {
		b.Wait()
	}
	for _, b := range stripes {
		if b.err != nil {
			return b.err
		}
		b.refusals = nil // there may be room by now
		for i := range b.strips {
			b.strips[i].Refused = false
		}
	}
	for again := true; again; {
		l.Pool.Sync()
		again = false
		for _, b := range stripes {
			again = b.write() || again
		}
	}
	var errs []error
	for _, b := range stripes {
		errs = append(errs, b.checkWritten(l))
	}
	if err := errors.Join(errs...); err != nil {
		return err // all keep their slots, and at the next try may get all their strips
	}
	for _, b := range stripes {
		b.conclude()
	}
	return nil
}

// checkWritten fails if too few of the strips were written.
func (b *Stripe) checkWritten(l *ledger.Ledger) error {
	lacking, refused := 0, false
	for _, s := range b.strips {
		if s.Refused || s.Place.Nowhere() {
			lacking++
		}
		refused = refused || s.Refused
	}
	switch {
	case lacking <= b.Image.Parity():
		return nil
	case refused || l.Quorum() == nil:
		return fmt.Errorf("write stripe %d: %w", b.ID, syscall.ENOSPC)
	}
	return fmt.Errorf("write stripe %d: %w", b.ID, l.TooFewDisks())
}

// conclude notes in the record which strips were written, and frees the slots of the others.
func (b *Stripe) conclude() {
	for i := range b.strips {
		s := &b.strips[i]
		if s.Refused {
			b.pool.Free(b.purpose, s.Place)
			s.Place = metadata.Place{}
		}
		b.Record.Strips[i].Place = s.Place
	}
}

// A Strip is one column of a stripe on its way to a disk.
type Strip struct {
	Column  int
	Place   metadata.Place
	Refused bool // its disk was full, although the slot had been allocated
	receipt pool.Receipt
	turn    *pool.Turn // if it was taken ahead
}

// Write writes the strip to its place, which is fresh unless it holds the strip already.
func (s *Strip) Write(p *pool.Pool, image *stripe.Image, fresh bool) {
	m := p.At(s.Place)
	s.receipt = m.Receipt()
	write := func() error { return m.Write(image.Strip(s.Column), pool.Offset(s.Place)) }
	if s.turn == nil {
		s.turn = m.Queue(s.Place.Slot)
	}
	err := s.turn.Run(write)
	s.turn = nil
	if fresh && pool.Full(err) {
		p.Renew(s.Place)
		err = write()
	}
	s.Refused = pool.Full(err)
	if err != nil {
		s.receipt = pool.Receipt{}
	}
	if pool.Abandoned(err) { // or the disk could get the next stripe's data, before that is encrypted
		image.Tainted.Store(true)
	}
}

// Holds tells, after a sync, whether the strip got there.
func (s *Strip) Holds() bool { return s.receipt.Holds() }
