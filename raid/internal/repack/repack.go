// Package repack lays the live bytes of some stripes out anew, in the order of their files.
//
// It works on bytes rather than extents. A full stripe never changes, so whatever points at
// those bytes in the end, however it was split, shared or renamed meanwhile, can point at
// the copy instead. So racing writes win, and shared bytes stay shared.
package repack

import (
	"cmp"
	"slices"
	"sort"

	"sxfs/metadata"
	"sxfs/raid/internal/buffer"
	"sxfs/raid/internal/stripe"
)

// A Source is a stripe whose bytes are copied, all or some.
type Source struct {
	ID     metadata.StripeID
	Live   []metadata.Extent // one for each byte to copy
	Copies []Copy            // set by Arrange, and sorted by offset
}

// A Copy says where some bytes go.
type Copy struct {
	From   metadata.Span
	Target *buffer.Stripe
	Offset int
}

// Arrange gives each live byte its place in some empty stripes, which must suffice, in the
// order of the files. With blocksFirst, whole blocks come before all else, so that they
// stay aligned with no padding, however many files there are.
func Arrange(sources []*Source, targets []*buffer.Stripe, blocksFirst bool) {
	type item struct {
		metadata.Extent
		source *Source
	}
	var blocks, rest []item
	for _, s := range sources {
		for _, e := range s.Live {
			split := e.Start
			if blocksFirst && e.Start%stripe.BlockSize == 0 && e.Span.Offset%stripe.BlockSize == 0 {
				split += int64(e.Span.Length / stripe.BlockSize * stripe.BlockSize)
			}
			if split > e.Start {
				blocks = append(blocks, item{e.Clip(e.Start, split), s})
			}
			if split < e.End() {
				rest = append(rest, item{e.Clip(split, e.End()), s})
			}
		}
	}
	inFileOrder := func(a, b item) int { return cmp.Or(cmp.Compare(a.Ino, b.Ino), cmp.Compare(a.Start, b.Start)) }
	slices.SortFunc(blocks, inFileOrder)
	slices.SortFunc(rest, inFileOrder)
	for _, it := range append(blocks, rest...) {
		for span := it.Span; span.Length > 0; {
			b := targets[0]
			n := min(span.Length, b.Image.Capacity-b.Length)
			it.source.Copies = append(it.source.Copies, Copy{metadata.Span{Stripe: span.Stripe, Offset: span.Offset, Length: n}, b, b.Length})
			span.Offset, span.Length = span.Offset+n, span.Length-n
			b.Length += n
			if b.Length == b.Image.Capacity {
				targets = targets[1:]
			}
		}
	}
	for _, s := range sources {
		slices.SortFunc(s.Copies, func(a, b Copy) int { return cmp.Compare(a.From.Offset, b.From.Offset) })
	}
}

// Repoint points an extent of the source at the copies of its bytes, in those targets
// that are usable.
func (s *Source) Repoint(tx *metadata.Tx, e metadata.Extent, usable func(*buffer.Stripe) bool) {
	i := sort.Search(len(s.Copies), func(i int) bool { return s.Copies[i].From.End() > e.Span.Offset })
	for ; i < len(s.Copies) && s.Copies[i].From.Offset < e.Span.End(); i++ {
		if c := s.Copies[i]; usable(c.Target) {
			part := e.Within(c.From.Offset, c.From.End())
			tx.Repoint(part, c.Target.ID, c.Offset+part.Span.Offset-c.From.Offset)
		}
	}
}
