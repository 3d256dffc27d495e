package reader

import (
	"slices"

	"sxfs/metadata"
	"sxfs/raid/internal/stripe"
)

const (
	// A read of this size is taken for part of a stream.
	streamingRead = 128 << 10
	windowSize    = 256 << 10
)

// readWindow fills a small piece from a window, if it should and can. Small files lie
// packed in the order in which they were written, and a backup reads them in that order.
// So a small read that follows on from the last one fetches a window of the stripe.
func (s *Stripe) readWindow(p Piece) bool {
	if p.Span.Length >= streamingRead {
		return false
	}
	r, k, span := s.reader, key{stripe: p.Span.Stripe, kind: aWindow}, p.Span
	last := r.lastSmallRead.Swap(new(span))
	if w := r.cache.get(k); w != nil && w.offset <= span.Offset && span.End() <= w.offset+len(w.bytes) {
		copy(p.Into, w.bytes[span.Offset-w.offset:])
		return true
	}
	follows := last != nil && last.Stripe == span.Stripe && span.Offset >= last.End() && span.Offset-last.End() < stripe.BlockSize
	if !follows || r.flawedWindow.Load() == uint64(span.Stripe) {
		return false
	}
	span.Length = min(windowSize, s.Layout.Capacity-span.Offset)
	window := Piece{span, make([]byte, span.Length)}
	if s.readSpan(window) != nil {
		r.flawedWindow.Store(uint64(span.Stripe))
		s.goAround()
		return false // the piece itself may be sound, and its own read will find out
	}
	copy(p.Into, window.Into)
	r.cache.put(k, span.Offset, window.Into)
	return true
}

// readDecoded fills a piece from a decoded stripe, if it should and can. Decoding each
// read of a stream by itself would read the surviving columns again for every lost one.
// So a degraded stripe that is read from its start is decoded whole, once, and so is the
// next one ahead of need.
func (s *Stripe) readDecoded(p Piece) bool {
	if len(s.Absent()) == 0 {
		return false
	}
	c, id := s.reader.cache, s.Record.ID
	has := func(id metadata.StripeID) bool { return c.entries.Contains(key{stripe: id, kind: aDecoded}) }
	c.mu.Lock()
	defer c.mu.Unlock()
	e, _ := c.entries.Get(key{stripe: id, kind: aDecoded})
	if e == nil && p.Span.Length >= streamingRead && (p.Span.Offset == 0 || has(id-1)) {
		e = s.reader.startDecoding(id, s.Layout)
	}
	if e == nil {
		return false
	}
	e.users++
	defer e.leave()
	if has(id-1) && !has(id+1) { // only a stream gets from one stripe to the next
		s.reader.startDecoding(id+1, s.Layout)
	}
	c.used = true
	c.mu.Unlock()
	defer c.mu.Lock()
	e.wait()
	if e.image != nil {
		e.image.CopyOut(p.Into, p.Span.Offset)
	}
	return e.image != nil
}

// startDecoding needs the cache's lock.
func (r *Reader) startDecoding(id metadata.StripeID, layout *stripe.Layout) *entry {
	e := &entry{size: layout.ImageSize(), users: 1}
	r.cache.add(key{stripe: id, kind: aDecoded}, e)
	if r.host.Script == nil { // under which it may never be run
		r.loading.Add(1)
	}
	e.wait = r.host.Go(func() {
		image := r.decodeWhole(id)
		r.cache.mu.Lock()
		defer r.cache.mu.Unlock()
		e.image = image
		e.leave()
		if r.host.Script == nil {
			r.loading.Done()
		}
	})
	return e
}

// decodeWhole returns a stripe's data, checked, or nil if anything is wrong: the
// read that needs it will then find out what.
func (r *Reader) decodeWhole(id metadata.StripeID) *stripe.Image {
	var record metadata.Stripe
	found := false
	err := r.catalog.View(func(tx *metadata.Tx) error {
		record, found = tx.Stripe(id)
		r.catalog.Pin(id)
		return nil
	})
	defer r.catalog.Unpin(id)
	if err != nil || !found {
		return nil
	}
	s, err := r.Open(record, nil)
	if err != nil {
		return nil
	}
	s.goAround()
	image, lost := s.Layout.NewImage(), s.Absent()
	err = s.decode(image, lost, s.Layout.Data())
	for _, data := range s.Layout.Data() {
		if err == nil && slices.Contains(lost, data.Column) {
			err = s.checkDecoded(image, data)
		}
	}
	if err != nil {
		image.Release()
		return nil
	}
	return image
}
