package reader

import (
	"slices"
	"sync"
	"sync/atomic"

	"sxfs/metadata"
	"sxfs/raid/internal/stripe"
)

const (
	windowSize = 256 << 10
	windows    = 4
)

// Small files lie packed in the order in which they were written, and a backup
// reads them in that order. So a small read that follows on from the last one
// fetches a window of the stripe, which stays right for ever.
type nearby struct {
	flawed atomic.Uint64 // the stripe whose window failed last: a bad sector is slow to try again

	mu      sync.Mutex
	last    metadata.Span
	windows []Piece // oldest first
}

// readNearby fills a small piece from a window, if it should and can.
func (s *Stripe) readNearby(p Piece) bool {
	if p.Span.Length >= streamingRead {
		return false
	}
	found, follows := s.reader.nearby.copyOut(p)
	if found || !follows || s.reader.nearby.flawed.Load() == uint64(p.Span.Stripe) {
		return found
	}
	span := p.Span
	span.Length = min(windowSize, s.Layout.Capacity-span.Offset)
	window := Piece{span, make([]byte, span.Length)}
	if s.readSpan(window) != nil {
		s.reader.nearby.flawed.Store(uint64(span.Stripe))
		s.goAround()
		return false // the piece itself may be sound, and its own read will find out
	}
	copy(p.Into, window.Into)
	s.reader.nearby.add(window)
	return true
}

func (n *nearby) copyOut(p Piece) (found, follows bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	gap := p.Span.Offset - n.last.End()
	follows, n.last = p.Span.Stripe == n.last.Stripe && gap >= 0 && gap < stripe.BlockSize, p.Span
	for _, w := range n.windows {
		if w.Span.Stripe == p.Span.Stripe && w.Span.Offset <= p.Span.Offset && p.Span.End() <= w.Span.End() {
			copy(p.Into, w.Into[p.Span.Offset-w.Span.Offset:])
			return true, follows
		}
	}
	return false, follows
}

func (n *nearby) add(window Piece) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.windows = append(n.windows, window); len(n.windows) > windows {
		n.windows = slices.Delete(n.windows, 0, 1)
	}
}
