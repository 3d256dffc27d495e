package raid

import (
	"errors"
	"fmt"
	"time"

	"sxfs/codes"
	"sxfs/metadata"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/stripe"
)

const parallelPieces = 16

// A Piece is a span, and the buffer of the same length to read it into.
type Piece struct {
	Span metadata.Span
	Into []byte
}

// Read runs a transaction that finds pieces, and then fills them with what they
// held at that moment. Every byte is checked; what is missing or damaged is
// decoded from the rest, and damage is repaired. After an error the buffers hold
// anything.
func (a *Array) Read(find func(*metadata.Tx) ([]Piece, error)) error {
	a.requests.Add(1)
	return a.read(find)
}

func (a *Array) read(find func(*metadata.Tx) ([]Piece, error)) error {
	type task struct {
		Piece
		stripe metadata.Stripe
	}
	var tasks []task
	defer func() {
		for _, t := range tasks {
			a.unpin(t.stripe.ID)
		}
	}()
	err := a.store.View(func(tx *metadata.Tx) error {
		pieces, err := find(tx)
		if err != nil {
			return err
		}
		for _, p := range pieces {
			if b := a.inMemory(p.Span.Stripe); b != nil && p.Span.End() <= b.length {
				b.image.CopyOut(p.Into, p.Span.Offset)
			} else if s, ok := tx.Stripe(p.Span.Stripe); ok {
				a.pin(s.ID)
				tasks = append(tasks, task{p, s})
			} else {
				return fmt.Errorf("%w: an extent points into stripe %d, which does not exist", ErrDataLost, s.ID)
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	return host.EachUpTo(a.host, parallelPieces, tasks, func(t task) error { return a.readPiece(t.stripe, t.Piece) })
}

// A loss is believed for a while, so that a program that reads a damaged file
// block by block does not have its stripe examined for each.
type loss struct {
	spans         []metadata.Span
	believedUntil time.Time
}

const lossBelievedFor = 10 * time.Second

// A part is the share of a piece that lies in one column.
type part struct {
	codes.Range
	into []byte
}

// readPiece goes to ever more trouble: it reads the piece's own blocks, decodes
// those whose strips are gone, and at the first sign of damage examines the stripe.
func (a *Array) readPiece(s metadata.Stripe, p Piece) error {
	v, err := a.visit(s, nil)
	if err != nil {
		return err
	}
	if p.Span.End() > v.layout.Capacity {
		return fmt.Errorf("%w: an extent runs past the end of stripe %d", metadata.ErrInconsistent, s.ID)
	}
	v.goAround()
	if v.readDecoded(p) || v.readNearby(p) {
		return nil
	}
	for range v.layout.Parity() + 2 { // each disk that stalls or goes offline under the read takes a try
		err = v.readQuickly(p)
		if !pool.Abandoned(err) || errors.Is(err, pool.ErrTimedOut) {
			break
		}
		v.goAround()
	}
	if err == nil {
		return nil
	}
	errLost := fmt.Errorf("%w: stripe %d is beyond repair", ErrDataLost, s.ID)
	if last, ok := a.losses.Get(s.ID); ok && a.host.Now().Before(last.believedUntil) && overlaps(last.spans, p.Span) {
		return errLost
	}
	_, err = v.examine(func(image *stripe.Image, lost []metadata.Span) error {
		if overlaps(lost, p.Span) {
			a.losses.Add(s.ID, loss{lost, a.host.Now().Add(lossBelievedFor)})
			return errLost
		}
		image.CopyOut(p.Into, p.Span.Offset)
		return nil
	})
	return err
}

func overlaps(spans []metadata.Span, other metadata.Span) bool {
	for _, span := range spans {
		if span.Offset < other.End() && other.Offset < span.End() {
			return true
		}
	}
	return false
}

func (v *visit) readQuickly(p Piece) error {
	var gone []part
	var columns [][]part
	for at, r := range v.layout.Ranges(p.Span.Offset, p.Span.Length) {
		next := part{r, p.Into[at:][:r.Length]}
		if last := len(columns) - 1; !v.readable(r.Column) {
			gone = append(gone, next)
		} else if last >= 0 && columns[last][0].Column == r.Column {
			columns[last] = append(columns[last], next)
		} else {
			columns = append(columns, []part{next})
		}
	}
	err := host.Each(v.host, columns, func(parts []part) error {
		for _, p := range parts {
			if err := v.readRange(p.Range, p.into); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	if len(gone) == 0 {
		return nil
	}
	return v.decodeParts(gone)
}

func (v *visit) decodeParts(parts []part) error {
	defer v.reserveImages(1)()
	image := v.layout.NewImage()
	defer image.Release()
	var wanted []codes.Range
	for _, p := range parts {
		wanted = append(wanted, stripe.WholeBlocks(p.Range))
	}
	if err := v.decode(image, v.absent(), wanted); err != nil {
		return err
	}
	for i, p := range parts {
		if err := v.checkDecoded(image, wanted[i]); err != nil {
			return err
		}
		copy(p.into, image.Bytes(p.Range))
	}
	return nil
}
