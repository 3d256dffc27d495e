package reader

import (
	"math"
	"sync/atomic"
	"time"

	"sxfs/metadata"
	"sxfs/raid/internal/catalog"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/stripe"
)

// ReadAhead is told of a user's read of a file before it is made. If the file is being read
// in order, it starts to fetch what follows, wherever that lies. It does not wait for a disk.
// It tells whether that is scattered.
func (r *Reader) ReadAhead(ino metadata.Ino, offset int64, length int) (scattered bool) {
	if offset < 0 || length < streamingRead && !r.host.Small() {
		return false
	}
	r.streams.mu.Lock()
	defer r.streams.mu.Unlock()
	s, depth := r.streams.note(ino, offset, int64(length))
	if s == nil {
		return false
	}
	reach := int64(float64(depth) / max(1, s.cost))
	from, to := max(s.ahead, offset), s.next+min(reach, math.MaxInt64-s.next)
	if to-from < reach/3 {
		return false
	}
	var next stretch
	if r.catalog.View(func(tx *metadata.Tx) error { next = findChunks(tx, ino, from, to, reach, depth); return nil }) != nil {
		return false // the read itself will tell of it
	}
	s.ahead = max(s.ahead, next.end)
	if next.size > 0 {
		s.cost = float64(next.size) / float64(next.end-from)
	}
	r.startFetching(next.chunks)
	return next.short > 2+next.runs/2
}

// A chunk is the data that one strip holds, and how much of it a stream wants.
type chunk struct {
	metadata.Span
	wanted int
}

// A stretch is a range of a file that is to be read ahead.
type stretch struct {
	chunks  []chunk
	size    int64 // of those
	end     int64
	extents int
	// A run is stored bytes that follow each other in a stripe. A short one fills under half of it.
	runs, short int
	lastRun     metadata.Span
}

func (s *stretch) countRun(span metadata.Span, capacity int) {
	if span.Stripe != s.lastRun.Stripe || span.Offset != s.lastRun.End() {
		s.runs, s.short, s.lastRun = s.runs+1, s.short+1, metadata.Span{Stripe: span.Stripe, Offset: span.Offset}
	}
	wasShort := s.lastRun.Length < capacity/2
	s.lastRun.Length += span.Length
	if wasShort && s.lastRun.Length >= capacity/2 {
		s.short--
	}
}

// findChunks lists the chunks that hold a range of a file, or as much of it as fits a depth.
func findChunks(tx *metadata.Tx, ino metadata.Ino, from, to, reach, depth int64) stretch {
	s, index := stretch{end: from}, make(map[metadata.Span]int)
	for e, stored := range tx.Placed(ino, from, to) {
		// With a disk gone, a stripe that is fetched in two halves is read twice.
		straddles := e.End() > to && int64(e.Span.Length) <= reach
		if straddles || s.size >= depth || s.extents == catalog.StripesPerView {
			break
		}
		s.extents, s.end = s.extents+1, min(to, e.End())
		for _, span := range stored {
			layout := layoutOf(tx, span)
			if layout == nil {
				continue
			}
			s.countRun(span, layout.Capacity)
			for whole, part := range layout.Chunks(span) {
				if _, listed := index[whole]; !listed {
					index[whole], s.chunks = len(s.chunks), append(s.chunks, chunk{Span: whole})
					s.size += int64(whole.Length)
				}
				s.chunks[index[whole]].wanted += part.Length
			}
		}
	}
	return s
}

// layoutOf returns nil if a span is not on the disks, or is wrong: the read itself will tell of that.
func layoutOf(tx *metadata.Tx, span metadata.Span) *stripe.Layout {
	record, written := tx.Stripe(span.Stripe)
	if !written {
		return nil
	}
	layout, err := stripe.LayoutOf(record.Geometry)
	if err != nil || span.End() > layout.Capacity {
		return nil
	}
	return layout
}

// startFetching enters chunks in the cache, and has them read, those of a stripe together.
func (r *Reader) startFetching(chunks []chunk) {
	r.cache.mu.Lock()
	defer r.cache.mu.Unlock()
	var ids []metadata.StripeID
	entries := make(map[metadata.StripeID][]*entry)
	for _, c := range chunks {
		k := dataKey{c.Stripe, c.Offset, false}
		if e, found := r.cache.data.Get(k); found {
			e.unread += c.wanted
		} else if c.wanted >= c.Length/16 { // a few scattered blocks are not worth the memory
			e = &entry{span: c.Span, unread: c.wanted, users: 1}
			r.cache.add(k, e)
			if entries[c.Stripe] == nil {
				ids = append(ids, c.Stripe)
			}
			entries[c.Stripe] = append(entries[c.Stripe], e)
		}
	}
	for _, id := range ids {
		done, l := r.beginLoading(), new(load)
		l.wait = r.host.Go(func() {
			defer done()
			l.flawed.Store(r.fetch(id, entries[id]))
			l.done.Store(true)
			r.cache.mu.Lock()
			defer r.cache.mu.Unlock()
			for _, e := range entries[id] {
				e.leave()
			}
		})
		for _, e := range entries[id] {
			e.load = l
		}
	}
}

// A load is the fetching of some chunks of one stripe.
type load struct {
	wait func()
	done atomic.Bool
	// flawed is set if it met something wrong that no read has been told of yet.
	flawed atomic.Bool
}

// loadPatience is how long a read waits for a load. A disk that is slow at every transfer,
// but never stalls, may have a long queue, which a read of its own goes past.
const loadPatience = 2 * time.Second

// await tells whether the load has ended in time. l may be nil.
func (l *load) await(h *host.Host) bool {
	return l == nil || l.done.Load() || h.Within(loadPatience, l.wait)
}

// beginLoading has Close wait until done is called. Under a script that may be never.
func (r *Reader) beginLoading() (done func()) {
	if r.host.Script != nil {
		return func() {}
	}
	r.loading.Add(1)
	return r.loading.Done
}

// fetch gives some entries of a stripe their bytes, checked, or none if anything is
// wrong: the read that needs them will then find out what.
func (r *Reader) fetch(id metadata.StripeID, entries []*entry) (flawed bool) {
	var record metadata.Stripe
	var key []byte
	found := false
	err := r.catalog.View(func(tx *metadata.Tx) error {
		record, found = tx.Stripe(id)
		key = KeyOf(tx, record)
		r.catalog.Pin(id)
		return nil
	})
	defer r.catalog.Unpin(id)
	if err != nil || !found {
		return false
	}
	s, err := r.Open(record, nil)
	if err != nil {
		return false
	}
	s.Key, s.bulk = key, true
	var buffers [][]byte
	read := s.tryAround(func() error {
		var pieces []Piece
		buffers = nil // a read that was given up may still write to the last ones
		for _, e := range entries {
			buffers = append(buffers, chunkBuffer(s.storedLength(e.span)))
			pieces = append(pieces, Piece{e.span, buffers[len(buffers)-1][:e.span.Length]})
		}
		return s.readPieces(pieces...)
	})
	for i := 0; read && i < len(entries); i++ {
		entries[i].bytes = buffers[i]
	}
	return !read
}

// readFetched fills what it can of a piece from the chunks in the cache, and returns the
// rest, unless fetching them met something wrong.
func (s *Stripe) readFetched(p Piece) (rest []Piece, flawed bool) {
	for whole, span := range s.Layout.Chunks(p.Span) {
		next := Piece{span, p.Into[span.Offset-p.Span.Offset:][:span.Length]}
		found, flawed := s.reader.cache.copyOut(s.reader.host, dataKey{whole.Stripe, whole.Offset, false}, next)
		if flawed {
			return nil, true
		}
		if !found {
			rest = append(rest, next)
		}
	}
	return rest, false
}
