// Package reader gets the bytes of stripes from the disks, and decodes those whose strips
// are gone. Every byte that it returns has been checked. It writes nothing: a strip that
// it cannot read is reported to the catalog, and repairs are for its callers.
package reader

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/google/uuid"
	"golang.org/x/sync/semaphore"

	"sxfs/codes"
	"sxfs/metadata"
	"sxfs/raid/internal/buffer"
	"sxfs/raid/internal/catalog"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/pool"
)

const (
	parallelPieces = 16
	decodingMemory = 96 << 20
)

// Catalog is what a reader needs of a catalog.Catalog.
type Catalog interface {
	View(read func(*metadata.Tx) error) error
	Buffered(metadata.StripeID) *buffer.Stripe
	Pin(metadata.StripeID)
	Unpin(metadata.StripeID)
	ReportBad(s metadata.Stripe, column int)
	MarkBad(metadata.Stripe) metadata.Stripe
}

// A Reader is safe for concurrent use.
type Reader struct {
	array    uuid.UUID
	host     *host.Host
	pool     *pool.Pool
	catalog  Catalog
	cache    *cache
	streams  streams
	decoding *semaphore.Weighted // memory for the images of stripes being decoded
	loading  sync.WaitGroup      // the reads ahead of need

	lastSmallRead atomic.Pointer[metadata.Span]
	flawedWindow  atomic.Uint64 // the stripe whose window failed last: a bad sector is slow to try again
}

// New returns a reader for the array with an id.
func New(array uuid.UUID, p *pool.Pool, c Catalog) *Reader {
	return &Reader{array: array, host: p.Host, pool: p, catalog: c, cache: newCache(), decoding: semaphore.NewWeighted(decodingMemory)}
}

// Sweep lets go of cached data that is no longer being read. Call it every second or so.
func (r *Reader) Sweep() {
	r.cache.sweep()
	r.streams.sweep()
}

// Close waits for the reads ahead of need.
func (r *Reader) Close() { r.loading.Wait() }

// A Piece is a span, and the buffer of the same length to read it into.
type Piece struct {
	Span metadata.Span
	Into []byte
}

// Read runs a transaction that finds pieces, and then fills them with what they held at
// that moment. A piece in which anything is wrong is left to damaged.
func (r *Reader) Read(find func(*metadata.Tx) ([]Piece, error), damaged func(*Stripe, Piece) error) error {
	type task struct {
		Piece
		record metadata.Stripe
		key    []byte
	}
	var tasks []task
	defer func() {
		for _, t := range tasks {
			r.catalog.Unpin(t.record.ID)
		}
	}()
	err := r.catalog.View(func(tx *metadata.Tx) error {
		pieces, err := find(tx)
		if err != nil {
			return err
		}
		for _, p := range pieces {
			if b := r.catalog.Buffered(p.Span.Stripe); b != nil && p.Span.End() <= b.Length {
				b.Image.CopyOut(p.Into, p.Span.Offset)
			} else if record, ok := tx.Stripe(p.Span.Stripe); ok {
				r.catalog.Pin(record.ID)
				tasks = append(tasks, task{p, record, KeyOf(tx, record)})
			} else {
				return fmt.Errorf("%w: an extent points into stripe %d, which does not exist", catalog.ErrDataLost, p.Span.Stripe)
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	return host.EachUpTo(r.host, parallelPieces, tasks, func(t task) error {
		s, err := r.Open(t.record, nil)
		s.Key = t.key
		switch {
		case err != nil:
			return err
		case s.Layout.Encrypted() && s.Key == nil:
			return fmt.Errorf("%w: stripe %d has no key", metadata.ErrInconsistent, t.record.ID)
		case t.Span.End() > s.Layout.Capacity:
			return fmt.Errorf("%w: an extent runs past the end of stripe %d", metadata.ErrInconsistent, t.record.ID)
		case !s.readPiece(t.Piece):
			return damaged(s, t.Piece)
		}
		return nil
	})
}

// readPiece fills a piece from the cache or the disks, and tells whether all was well.
func (s *Stripe) readPiece(p Piece) bool {
	rest, flawed := s.readFetched(p)
	if len(rest) == 0 {
		return !flawed
	}
	return s.readWindow(p) || s.tryAround(func() error { return s.readPieces(rest...) })
}

// readPieces fills some pieces from the disks.
func (s *Stripe) readPieces(pieces ...Piece) error {
	if s.Layout.Encrypted() {
		return s.readEncrypted(pieces)
	}
	return s.readParts(s.partsOf(pieces))
}

// tryAround runs a read, again for each disk that stalls or goes offline under it, and
// tells whether all was well.
func (s *Stripe) tryAround(read func() error) bool {
	for range s.Layout.Parity() + 2 {
		s.goAround()
		err := read()
		if !pool.Abandoned(err) || errors.Is(err, pool.ErrTimedOut) {
			return err == nil
		}
	}
	return false
}

// A part is the share of a piece that lies in one range of a column.
type part struct {
	codes.Range
	into []byte
}

// partsOf takes pieces by their stored offsets.
func (s *Stripe) partsOf(pieces []Piece) (parts []part) {
	for _, p := range pieces {
		for at, r := range s.Layout.StoredRanges(p.Span.Offset, p.Span.Length) {
			parts = append(parts, part{r, p.Into[at:][:r.Length]})
		}
	}
	return parts
}

// readParts reads from all disks at once, and decodes if some strip is gone.
func (s *Stripe) readParts(parts []part) error {
	var columns [][]part
	for i, p := range parts {
		if !s.readable(p.Column) {
			return s.decodeParts(parts)
		}
		if i == 0 || p.Column != parts[i-1].Column {
			columns = append(columns, nil)
		}
		columns[len(columns)-1] = append(columns[len(columns)-1], p)
	}
	return host.Each(s.reader.host, columns, func(parts []part) error {
		return s.inTurn(parts[0].Column, func() (err error) {
			for i := 0; err == nil && i < len(parts); i++ {
				if s.bulk {
					err = s.readBlocks(parts[i].Range, parts[i].into)
				} else {
					err = s.readRange(parts[i].Range, parts[i].into)
				}
			}
			return err
		})
	})
}
