package raid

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

// A meter counts the bytes that a job passes through the disk interface.
type meter struct{ read, written atomic.Int64 }

// A visit reads the strips of one stripe, which must be pinned.
type visit struct {
	*Array
	stripe metadata.Stripe
	layout *stripe.Layout
	meter  *meter // may be nil
	// avoided has a bit for each column that is decoded although its disk is online.
	avoided uint64
	// impatient has reads give up on a disk that stalls, since the others are enough.
	impatient bool
	// sparing has examine leave a stripe for later if it must be read block by block.
	sparing bool
}

func (a *Array) visit(s metadata.Stripe, m *meter) (*visit, error) {
	layout, err := stripe.LayoutOf(s.Geometry)
	return &visit{Array: a, stripe: a.badStrips.mark(s), layout: layout, meter: m}, err
}

func (v *visit) member(column int) *pool.Member { return v.pool.At(v.stripe.Strips[column].Place) }

// readable tells whether a column is on a disk that is online, and is not avoided.
func (v *visit) readable(column int) bool {
	return v.avoided&(1<<column) == 0 && v.member(column).Online()
}

// goAround has reads avoid bad strips, then disks that are stalled, and then those
// that are sick, as far as the others are enough.
func (v *visit) goAround() {
	v.stripe, v.avoided = v.badStrips.mark(v.stripe), 0
	spare := v.layout.Parity()
	var bad, stalled, sick uint64
	for column, strip := range v.stripe.Strips {
		switch m := v.member(column); {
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
		if spare -= bits.OnesCount64(columns); spare >= 0 {
			v.avoided |= columns
		}
		return spare >= 0
	}
	v.impatient = avoid(bad) && avoid(stalled)
	avoid(sick)
}

// absent lists the columns that are not readable.
func (v *visit) absent() (columns []int) {
	for column := range v.stripe.Strips {
		if !v.readable(column) {
			columns = append(columns, column)
		}
	}
	return columns
}

// reserveImages waits until there is memory for some images, and returns the
// function that gives it back.
func (v *visit) reserveImages(count int) func() {
	size := int64(min(count*v.layout.ImageSize(), decodingMemory))
	_ = v.decoding.Acquire(context.Background(), size) // fails only with its context
	return func() { v.decoding.Release(size) }
}

// source returns the disk of a column and the offset on it, for a read of a length.
func (v *visit) source(column, offset, length int) (*pool.Member, int64, error) {
	m := v.member(column)
	if !v.readable(column) {
		return nil, 0, pool.ErrOffline
	}
	if v.meter != nil {
		v.meter.read.Add(int64(length))
	}
	return m, pool.Offset(v.stripe.Strips[column].Place) + int64(offset), nil
}

// reading is how a column is read: a failure is charged to its strip.
func (v *visit) reading(column int) pool.ReadOptions {
	a, s := v.Array, v.stripe
	return pool.ReadOptions{Impatient: v.impatient, Failed: func() { a.chargeStrip(s, column) }}
}

// borrow reads from a column's slot, checks nothing, and lends the blocks to use.
func (v *visit) borrow(column, offset, length int, use func(blocks []byte) error) error {
	m, at, err := v.source(column, offset, length)
	if err != nil {
		return err
	}
	return m.Borrow(at, length, v.reading(column), use)
}

// readRaw reads part of a strip to its place in an image, and checks nothing.
func (v *visit) readRaw(image *stripe.Image, column, offset, length int) error {
	m, at, err := v.source(column, offset, length)
	if err != nil {
		return err
	}
	if err = m.ReadInto(image.Strip(column)[offset:][:length], at, v.reading(column)); pool.Abandoned(err) {
		image.Haunted.Store(true)
	}
	return err
}

// load reads a range of whole blocks to its place in an image, and checks them.
func (v *visit) load(image *stripe.Image, r codes.Range) error {
	h, err := v.header(r.Column)
	if err == nil {
		err = v.readRaw(image, r.Column, stripe.BlockSize+r.Offset, r.Length)
	}
	if err != nil {
		return err
	}
	return vouch(h, 0, r, image.Bytes(r))
}

type headerKey struct {
	stripe metadata.StripeID
	sum    uint64
}

func (v *visit) headerKey(column int) headerKey {
	return headerKey{v.stripe.ID, v.stripe.Strips[column].HeaderSum}
}

// header returns a column's header, checked against the stripe's record.
func (v *visit) header(column int) (stripe.Header, error) {
	key := v.headerKey(column)
	if h, ok := v.headers.Get(key); ok {
		return h, nil
	}
	var h stripe.Header
	if err := v.borrow(column, 0, stripe.BlockSize, func(block []byte) error { h = slices.Clone(block); return nil }); err != nil {
		return nil, err
	}
	if stripe.Sum(h) != key.sum {
		return nil, errUnproven
	}
	v.headers.Add(key, h)
	return h, nil
}

// readRange reads the blocks that a range touches, checks them, and then copies
// as much of the range as fits into a buffer.
func (v *visit) readRange(r codes.Range, into []byte) error {
	h, err := v.header(r.Column)
	if err != nil {
		return err
	}
	whole := stripe.WholeBlocks(r)
	return v.borrow(r.Column, stripe.BlockSize+whole.Offset, whole.Length, func(blocks []byte) error {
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

// decode has the code plan how to get some ranges without the lost columns,
// reads what the plan needs from all disks at once, and runs it.
func (v *visit) decode(image *stripe.Image, lost []int, wanted []codes.Range) error {
	plan, err := v.layout.Plan(lost, wanted)
	if err != nil {
		return err
	}
	err = host.Each(v.host, byColumn(plan.Reads()), func(reads []codes.Range) error {
		for _, r := range reads {
			if err := v.load(image, r); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	return plan.Run(image.Columns)
}

// byColumn widens sorted ranges to whole blocks, joins those that then touch,
// and groups them by column.
func byColumn(ranges []codes.Range) (columns [][]codes.Range) {
	for i, r := range ranges {
		r = stripe.WholeBlocks(r)
		if i == 0 || r.Column != ranges[i-1].Column {
			columns = append(columns, []codes.Range{r})
			continue
		}
		group := &columns[len(columns)-1]
		if last := &(*group)[len(*group)-1]; r.Offset <= last.Offset+last.Length {
			last.Length = r.Offset + r.Length - last.Offset
		} else {
			*group = append(*group, r)
		}
	}
	return columns
}

// checkDecoded checks whole blocks of data that were decoded, against the first
// header to be had that knows them.
func (v *visit) checkDecoded(image *stripe.Image, r codes.Range) error {
	for distance := range stripe.Witnesses + 1 {
		if h, err := v.header(v.layout.Witness(r.Column, distance)); err == nil {
			return vouch(h, distance, r, image.Bytes(r))
		}
	}
	return errUnproven
}
