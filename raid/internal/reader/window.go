package reader

import "sxfs/raid/internal/stripe"

const windowSize = 256 << 10

// readWindow fills a small piece from a window, if it should and can. Small files lie
// packed in the order in which they were written, and a backup reads them in that order.
// So a small read that follows on from the last one fetches a window of the stripe.
func (s *Stripe) readWindow(p Piece) bool {
	if p.Span.Length >= windowSize/2 {
		return false
	}
	r, k, span := s.reader, dataKey{p.Span.Stripe, p.Span.Offset / windowSize * windowSize, true}, p.Span
	last := r.lastSmallRead.Swap(new(span))
	if found, _ := r.cache.copyOut(r.host, k, p); found {
		return true
	}
	follows := last != nil && last.Stripe == span.Stripe && span.Offset >= last.End() && span.Offset-last.End() < stripe.BlockSize
	if !follows || r.flawedWindow.Load() == uint64(span.Stripe) {
		return false
	}
	span.Length = min(max(span.Length, k.offset+windowSize-span.Offset), s.Layout.Capacity-span.Offset)
	window := Piece{span, make([]byte, span.Length)}
	s.goAround()
	if s.readPieces(window) != nil {
		r.flawedWindow.Store(uint64(span.Stripe))
		return false // the piece itself may be sound, and its own read will find out
	}
	copy(p.Into, window.Into)
	r.cache.mu.Lock()
	defer r.cache.mu.Unlock()
	r.cache.data.Remove(dataKey{k.stripe, k.offset - windowSize, true}) // it has been read past
	r.cache.add(k, &entry{span: span, bytes: window.Into, unread: span.Length - p.Span.Length})
	return true
}
