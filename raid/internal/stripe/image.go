package stripe

import (
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/google/uuid"

	"sxfs/codes"
	"sxfs/metadata"
	"sxfs/raid/internal/disk"
)

// An Image is all strips of one stripe, in memory.
type Image struct {
	*Layout
	// Columns are the parts of the strips that the code works on.
	Columns [][]byte
	slots   []byte
	// Tainted is set if a transfer that was given up may still use the image. Its memory
	// is then never used again, and after a read nothing in it can be trusted.
	Tainted atomic.Bool

	mu  sync.RWMutex // keeps readers out while the data is being encrypted
	key []byte       // nil while the data is plain
}

// NewImage returns an image with any contents. Release it after use.
func (l *Layout) NewImage() *Image {
	if im, ok := l.images.Get().(*Image); ok {
		im.key = nil
		return im
	}
	im := &Image{Layout: l, slots: disk.HugeBuffer(l.ImageSize())}
	for column := range l.Width() {
		im.Columns = append(im.Columns, im.Strip(column)[BlockSize:][:l.ColumnSize(column)])
	}
	return im
}

// ImageSize is the memory that an image takes.
func (l *Layout) ImageSize() int { return l.Width() * l.stride }

// Release gives the image's memory up for reuse.
func (im *Image) Release() {
	if !im.Tainted.Load() {
		im.images.Put(im)
	}
}

// Strip is a column's header and blocks, as they are written to its slot.
func (im *Image) Strip(column int) []byte {
	return im.slots[column*im.stride:][:(1+im.BlockCount(column))*BlockSize]
}

// Header is a column's header.
func (im *Image) Header(column int) Header { return im.Strip(column)[:BlockSize] }

// Block is one block of a column.
func (im *Image) Block(column, block int) []byte {
	return im.Strip(column)[(1+block)*BlockSize:][:BlockSize]
}

// Bytes is a range of a column, which may reach into its padding.
func (im *Image) Bytes(r codes.Range) []byte {
	return im.Strip(r.Column)[BlockSize+r.Offset:][:r.Length]
}

// CopyIn puts p into the stripe's data.
func (im *Image) CopyIn(offset int, p []byte) {
	for at, r := range im.Ranges(offset, len(p)) {
		copy(im.Bytes(r), p[at:])
	}
}

// CopyOut is Extract for a stripe that was made in this memory, and so cannot be wrong.
func (im *Image) CopyOut(p []byte, offset int) {
	if err := im.Extract(p, offset); err != nil {
		panic(fmt.Sprintf("stripe: an image has changed in memory: %v", err))
	}
}

// Extract fills p from the stripe's data, which it decrypts if need be. It may run beside
// Encrypt and Seal.
func (im *Image) Extract(p []byte, offset int) error {
	im.mu.RLock()
	defer im.mu.RUnlock()
	if im.key != nil {
		return decrypt(im.key, p, offset, func(number int) []byte { return im.Bytes(im.blocks[number]) })
	}
	for at, r := range im.Ranges(offset, len(p)) {
		copy(p[at:], im.Bytes(r))
	}
	return nil
}

// Zero clears a run of the stripe's data.
func (im *Image) Zero(offset, length int) {
	for _, r := range im.Ranges(offset, length) {
		clear(im.Bytes(r))
	}
}

// Seal turns the data into strips, and returns the stripe's record, without
// places. It does not write to the data, which may be read meanwhile.
func (im *Image) Seal(array uuid.UUID, id metadata.StripeID) (metadata.Stripe, error) {
	s := metadata.Stripe{ID: id, Geometry: im.Geometry, DataSum: im.sumData()}
	if err := im.Encode(im.Columns); err != nil {
		return s, err
	}
	for column := range im.Width() {
		im.pad(column)
		im.sumBlocks(column, false)
		im.finishHeader(array, id, column)
		s.Strips = append(s.Strips, metadata.Strip{HeaderSum: Sum(im.Header(column))})
	}
	return s, nil
}

func (im *Image) pad(column int) { clear(im.Strip(column)[BlockSize+im.ColumnSize(column):]) }

// Reseal makes the headers of columns that were just decoded, and tells whether
// they are the ones in the record, which proves the columns right. The headers
// of the other columns that they witness must be in the image.
func (im *Image) Reseal(array uuid.UUID, s metadata.Stripe, columns []int) bool {
	for _, column := range columns {
		im.pad(column)
		clear(im.Header(column))
		im.sumBlocks(column, true)
		im.sumBlocks(column, false)
	}
	for _, column := range columns {
		if im.finishHeader(array, s.ID, column); Sum(im.Header(column)) != s.Strips[column].HeaderSum {
			return false
		}
	}
	return true
}
