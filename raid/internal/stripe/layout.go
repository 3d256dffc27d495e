// Package stripe lays a stripe out in memory as it lies on the disks: it turns
// data into strips with headers, and damaged strips back into data. It does no I/O.
package stripe

import (
	"errors"
	"fmt"
	"iter"
	"sort"
	"sync"

	"sxfs/codes"
	"sxfs/metadata"
	"sxfs/raid/internal/disk"
)

const (
	// BlockSize is the unit that is checksummed.
	BlockSize = disk.BlockSize
	// Blocks is how many blocks follow the header in a slot.
	Blocks = disk.SlotSize/BlockSize - 1
)

// A Layout is what follows from a geometry.
type Layout struct {
	codes.Code
	Geometry metadata.Geometry
	// Capacity is how many bytes of data a stripe holds.
	Capacity int

	data   []codes.Range
	starts []int          // the stored offset of each range of data
	chunks []int          // the offset in the stripe of each chunk, and then the capacity
	blocks []codes.Range  // each data block, if they are encrypted
	isData [][Blocks]bool // by column and block
	stride int            // between the strips of an image
	images sync.Pool
}

var layouts sync.Map // metadata.Geometry → *Layout

// LayoutOf returns a geometry's layout.
func LayoutOf(g metadata.Geometry) (*Layout, error) {
	if l, ok := layouts.Load(g); ok {
		return l.(*Layout), nil
	}
	l, err := newLayout(g)
	if err != nil {
		return nil, fmt.Errorf("cannot use the geometry %+v: %w", g, err)
	}
	shared, _ := layouts.LoadOrStore(g, l)
	return shared.(*Layout), nil
}

func newLayout(g metadata.Geometry) (*Layout, error) {
	code, err := newCode(g)
	if err != nil {
		return nil, err
	}
	l := &Layout{Code: code, Geometry: g, data: code.Data(), isData: make([][Blocks]bool, code.Width())}
	for column := range code.Width() {
		if l.BlockCount(column) > Blocks {
			return nil, fmt.Errorf("column %d does not fit a slot", column)
		}
		l.stride = max(l.stride, (1+l.BlockCount(column))*BlockSize)
	}
	for i, r := range l.data {
		if r != WholeBlocks(r) {
			return nil, fmt.Errorf("the data of column %d is not in whole blocks", r.Column)
		}
		if i == 0 || r.Column != l.data[i-1].Column {
			l.chunks = append(l.chunks, l.Capacity)
		}
		l.starts = append(l.starts, l.Capacity)
		l.Capacity += r.Length
		for block := range BlocksOf(r) {
			l.isData[r.Column][block] = true
		}
	}
	l.chunks = append(l.chunks, l.Capacity)
	if l.Encrypted() {
		l.leaveRoomForTags()
	}
	if l.Capacity == 0 {
		return nil, errors.New("it has no room for data")
	}
	return l, nil
}

// BlockCount is how many blocks a column takes, the last one padded with zeros.
func (l *Layout) BlockCount(column int) int { return blocksFor(l.ColumnSize(column)) }

// Whole is the range of all of a column.
func (l *Layout) Whole(column int) codes.Range {
	return codes.Range{Column: column, Length: l.ColumnSize(column)}
}

// Ranges yields the ranges that hold a run of the stripe's data, each with its
// distance from the start of the run.
func (l *Layout) Ranges(offset, length int) iter.Seq2[int, codes.Range] {
	return func(yield func(int, codes.Range) bool) {
		if l.Encrypted() {
			l.rangesBeforeTags(offset, length, yield)
		} else {
			l.StoredRanges(offset, length)(yield)
		}
	}
}

// StoredRanges is Ranges for a run of stored bytes, which differ only if they are encrypted.
func (l *Layout) StoredRanges(offset, length int) iter.Seq2[int, codes.Range] {
	return func(yield func(int, codes.Range) bool) {
		i := sort.SearchInts(l.starts, offset+1) - 1
		for done := 0; done < length; i++ {
			r := l.data[i]
			skip := offset + done - l.starts[i]
			r.Offset, r.Length = r.Offset+skip, min(r.Length-skip, length-done)
			if !yield(done, r) {
				return
			}
			done += r.Length
		}
	}
}

// Chunks cuts a span where it passes from one column to the next. It yields each part
// after its chunk: the span of all the data that lies together in that column.
func (l *Layout) Chunks(span metadata.Span) iter.Seq2[metadata.Span, metadata.Span] {
	return func(yield func(chunk, part metadata.Span) bool) {
		for i := sort.SearchInts(l.chunks, span.Offset+1); i < len(l.chunks) && l.chunks[i-1] < span.End(); i++ {
			start, end := l.chunks[i-1], l.chunks[i]
			from, to := max(start, span.Offset), min(end, span.End())
			if !yield(metadata.Span{Stripe: span.Stripe, Offset: start, Length: end - start}, metadata.Span{Stripe: span.Stripe, Offset: from, Length: to - from}) {
				return
			}
		}
	}
}

func blockOf(column, block int) codes.Range {
	return codes.Range{Column: column, Offset: block * BlockSize, Length: BlockSize}
}

func blocksFor(size int) int { return (size + BlockSize - 1) / BlockSize }

// WholeBlocks widens a range to the blocks that it touches.
func WholeBlocks(r codes.Range) codes.Range {
	start := r.Offset / BlockSize * BlockSize
	return codes.Range{Column: r.Column, Offset: start, Length: blocksFor(r.Offset+r.Length)*BlockSize - start}
}

// BlocksOf yields the numbers of the blocks that a range touches.
func BlocksOf(r codes.Range) iter.Seq[int] {
	return func(yield func(int) bool) {
		for block := r.Offset / BlockSize; block < blocksFor(r.Offset+r.Length) && yield(block); {
			block++
		}
	}
}
