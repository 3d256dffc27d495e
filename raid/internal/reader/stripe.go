package reader

import (
	"context"
	"errors"
	"math/bits"
	"slices"
	"sync/atomic"

	"sxfs/codes"
	"sxfs/metadata"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/stripe"
)

// errUnproven means that some bytes cannot be shown to be right.
var errUnproven = errors.New("no checksum matches")

// A Stripe is one that is open for reading. It must stay pinned meanwhile.
type Stripe struct {
	Record metadata.Stripe // with the strips that are known to be bad marked so
	Layout *stripe.Layout
	Key    []byte // see KeyOf; without it, the data of an encrypted stripe cannot be read

	reader    *Reader
	bytesRead *atomic.Int64 // may be nil
	// avoided has a bit for each column that is decoded although its disk is online.
	avoided uint64
	// impatient has reads give up on a disk that stalls, since the others are enough.
	impatient bool
	// bulk is set for reads of much of a strip, which can wait for their turn in the disk's sweep.
	bulk bool
}

// Open opens a stripe. bytesRead, unless nil, counts what is asked of the disks.
func (r *Reader) Open(record metadata.Stripe, bytesRead *atomic.Int64) (*Stripe, error) {
	layout, err := stripe.LayoutOf(record.Geometry)
	return &Stripe{Record: r.catalog.MarkBad(record), Layout: layout, reader: r, bytesRead: bytesRead}, err
}

// Member is the disk of a column, or nil if that is nowhere.
func (s *Stripe) Member(column int) *pool.Member {
	return s.reader.pool.At(s.Record.Strips[column].Place)
}

// Columns lists all columns.
func (s *Stripe) Columns() []int {
	columns := make([]int, s.Layout.Width())
	for i := range columns {
		columns[i] = i
	}
	return columns
}

// Absent lists the columns that are not readable.
func (s *Stripe) Absent() []int { return slices.DeleteFunc(s.Columns(), s.readable) }

// readable tells whether a column is on a disk that is online, and is not avoided.
func (s *Stripe) readable(column int) bool {
	return s.avoided&(1<<column) == 0 && s.Member(column).Online()
}

// goAround has reads avoid bad strips, then disks that are stalled, and then those
// that are sick, as far as the others are enough.
func (s *Stripe) goAround() {
	s.Record, s.avoided = s.reader.catalog.MarkBad(s.Record), 0
	spare := s.Layout.Parity()
	var bad, stalled, sick uint64
	for column, strip := range s.Record.Strips {
		switch m := s.Member(column); {
		case !m.Online():
			spare--
		case strip.Bad:
			bad |= 1 << column
		case m.Stalled():
			stalled |= 1 << column
		case m.Sick():
			sick |= 1 << column
		}
	}
	avoid := func(columns uint64) bool {
		spare -= bits.OnesCount64(columns)
		if spare >= 0 {
			s.avoided |= columns
		}
		return spare >= 0
	}
	s.impatient = avoid(bad) && avoid(stalled)
	avoid(sick)
}

// ReserveImages waits until there is memory for some images, and returns the
// function that gives it back.
func (s *Stripe) ReserveImages(count int) func() {
	size := int64(min(count*s.Layout.ImageSize(), decodingMemory))
	_ = s.reader.decoding.Acquire(context.Background(), size) // fails only with its context
	return func() { s.reader.decoding.Release(size) }
}

// source returns the disk of a column and the offset on it, for a read of a length.
func (s *Stripe) source(column, offset, length int) (*pool.Member, int64, error) {
	if !s.readable(column) {
		return nil, 0, pool.ErrOffline
	}
	if s.bytesRead != nil {
		s.bytesRead.Add(int64(length))
	}
	return s.Member(column), pool.Offset(s.Record.Strips[column].Place) + int64(offset), nil
}

// reading is how a column is read: a failure is charged to its strip.
func (s *Stripe) reading(column int) pool.ReadOptions {
	c, record := s.reader.catalog, s.Record
	return pool.ReadOptions{Impatient: s.impatient, Failed: func() { c.ReportBad(record, column) }}
}

// borrow reads from a column's slot, checks nothing, and lends the blocks to use.
func (s *Stripe) borrow(column, offset, length int, use func(blocks []byte) error) error {
	m, at, err := s.source(column, offset, length)
	if err != nil {
		return err
	}
	return m.Borrow(at, length, s.reading(column), use)
}

// inTurn runs the reads of one column.
func (s *Stripe) inTurn(column int, read func() error) error {
	if !s.bulk {
		return read()
	}
	return s.Member(column).Queue(s.Record.Strips[column].Place.Slot).Run(read)
}

// readRaw reads from a column's slot into aligned memory, and checks nothing. After an
// error that is Abandoned, the disk may still write there.
func (s *Stripe) readRaw(column, offset int, into []byte) error {
	m, at, err := s.source(column, offset, len(into))
	if err != nil {
		return err
	}
	return m.ReadInto(into, at, s.reading(column))
}

// readBlocks is readRaw for a range of whole blocks, and checks them.
func (s *Stripe) readBlocks(r codes.Range, into []byte) error {
	h, err := s.header(r.Column)
	if err == nil {
		err = s.readRaw(r.Column, stripe.BlockSize+r.Offset, into)
	}
	if err != nil {
		return err
	}
	return vouch(h, 0, r, into)
}

// load reads ranges of whole blocks of one column to their places in an image.
func (s *Stripe) load(image *stripe.Image, ranges ...codes.Range) error {
	return taintIfAbandoned(image, s.inTurn(ranges[0].Column, func() (err error) {
		for i := 0; err == nil && i < len(ranges); i++ {
			err = s.readBlocks(ranges[i], image.Bytes(ranges[i]))
		}
		return err
	}))
}

func taintIfAbandoned(image *stripe.Image, err error) error {
	if pool.Abandoned(err) {
		image.Tainted.Store(true)
	}
	return err
}

func (s *Stripe) headerKey(column int) headerKey {
	return headerKey{s.Record.ID, s.Record.Strips[column].HeaderSum}
}

// header returns a column's header, checked against the stripe's record.
func (s *Stripe) header(column int) (stripe.Header, error) {
	k := s.headerKey(column)
	if h, ok := s.reader.cache.header(k); ok {
		return h, nil
	}
	var h stripe.Header
	if err := s.borrow(column, 0, stripe.BlockSize, func(block []byte) error { h = slices.Clone(block); return nil }); err != nil {
		return nil, err
	}
	if stripe.Sum(h) != k.sum {
		return nil, errUnproven
	}
	s.reader.cache.putHeader(k, h)
	return h, nil
}

// readRange reads the blocks that a range touches, checks them, and then copies
// as much of the range as fits into a buffer.
func (s *Stripe) readRange(r codes.Range, into []byte) error {
	h, err := s.header(r.Column)
	if err != nil {
		return err
	}
	whole := stripe.WholeBlocks(r)
	return s.borrow(r.Column, stripe.BlockSize+whole.Offset, whole.Length, func(blocks []byte) error {
		if err := vouch(h, 0, whole, blocks); err != nil {
			return err
		}
		copy(into, blocks[r.Offset-whole.Offset:])
		return nil
	})
}

func vouch(h stripe.Header, distance int, r codes.Range, blocks []byte) error {
	for block := range stripe.BlocksOf(r) {
		if !h.Vouches(distance, block, blocks[block*stripe.BlockSize-r.Offset:][:stripe.BlockSize]) {
			return errUnproven
		}
	}
	return nil
}

// Verify tells whether some strips are on their disks, header and all.
func (s *Stripe) Verify(columns []int) bool {
	s.bulk = true
	return host.Each(s.reader.host, columns, func(column int) error {
		if s.Record.Strips[column].Bad {
			return errUnproven
		}
		s.reader.cache.removeHeader(s.headerKey(column))
		return s.inTurn(column, func() error { return s.readRange(s.Layout.Whole(column), nil) })
	}) == nil
}
