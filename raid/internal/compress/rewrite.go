package compress

import (
	"slices"

	"sxfs/metadata"
	"sxfs/raid/internal/reader"
	"sxfs/raid/internal/stripe"
	"sxfs/raid/internal/writer"
)

// Rewriting stores some bytes anew, and points all extents that then have them at the copy,
// as the cleaner does. So racing writes win, and clones and snapshots go on sharing.

// These bound one rewrite, so that its transaction fits the reserve. Extents beyond the
// second stay where they are.
const mostSources, mostRepoints = 1024, 4096

// A run is extents that are compressed together. No two have the same bytes.
type run struct {
	extents []metadata.Extent
	effort  effort
}

// A source is bytes to be rewritten.
type source struct {
	metadata.Extent
	stored int64 // the room that they take
	fine   bool  // they are stored as they may be, so they move only to save room
}

// A batch is what one rewrite takes.
type batch struct {
	sources [][]source // of each run
	efforts []effort
	bytes   int
	count   int
}

// add takes in as much of a run as fits. With due, all of it is rewritten even if it could stay.
func (b *batch) add(tx *metadata.Tx, r run, due bool) {
	var sources []source
	for _, e := range r.extents {
		if b.full() {
			break
		}
		e = e.Clip(e.Start, e.Start+int64(b.room()))
		u, isUnit := tx.Unit(e.Span.Stripe)
		fine := !due && !e.Span.Stripe.IsDraft() && (!isUnit || effort(u.Effort) == r.effort)
		sources = append(sources, source{e, tx.StoredLength(e.Span), fine})
		b.bytes, b.count = b.bytes+e.Span.Length, b.count+1
	}
	if len(sources) > 0 {
		b.sources, b.efforts = append(b.sources, sources), append(b.efforts, r.effort)
	}
}

func (b *batch) room() int { return writer.MaxWrite - b.bytes }

func (b *batch) full() bool { return b.room() == 0 || b.count == mostSources }

// rewrite runs a transaction that fills a batch, and rewrites that. It returns how many plain bytes have moved.
func (c *Compressor) rewrite(fill func(*metadata.Tx, *batch)) (moved int64, err error) {
	plain, giveBack := borrow()
	defer giveBack()
	var b batch
	err = c.parts.Reader.Read(func(tx *metadata.Tx) (pieces []reader.Piece, _ error) {
		b = batch{}
		fill(tx, &b)
		rest := plain
		for _, s := range slices.Concat(b.sources...) {
			pieces, rest = append(pieces, reader.Piece{Span: s.Span, Into: rest[:s.Span.Length]}), rest[s.Span.Length:]
		}
		return pieces, nil
	})
	if err != nil || b.bytes == 0 {
		return 0, err
	}
	room, giveBack := borrow()
	defer giveBack()
	parcels := b.parcels(plain, c.sizes.unit)
	shrunk, err := shrink(c.host, parcels, room)
	parcels, sources := worthStoring(parcels, slices.Concat(b.sources...))
	if err != nil || len(parcels) == 0 {
		return 0, err
	}
	joined := join(parcels, room)
	aligned := !shrunk && sources[0].Start%stripe.BlockSize == 0 && len(joined)%stripe.BlockSize == 0
	r := repointer{files: make(map[metadata.Ino]bool)}
	err = c.parts.Writer.Write(joined, aligned, func(tx *metadata.Tx, stored []metadata.Span) error {
		r.repoint(tx, sources, enter(tx, parcels, stored))
		return nil
	})
	if err != nil {
		return 0, err
	}
	c.notify(r.files)
	return r.moved, nil
}

// parcels cuts up the bytes of the sources, which lie one after the other in plain.
func (b *batch) parcels(plain []byte, unit int) (parcels []*parcel) {
	for i, sources := range b.sources {
		length := 0
		for _, s := range sources {
			length += s.Span.Length
		}
		parcels, plain = append(parcels, cut(sources[0].Ino, b.efforts[i], plain[:length], unit)...), plain[length:]
	}
	return parcels
}

// worthStoring leaves out the parcels whose bytes may stay as they are, and would take
// no less room. It returns the others, and the extents that they were read from.
func worthStoring(parcels []*parcel, sources []source) (kept []*parcel, from []metadata.Extent) {
	at := 0 // in the first source
	for _, p := range parcels {
		var parts []metadata.Extent
		stored, fine := int64(0), true
		for wanted := len(p.plain); wanted > 0; {
			s := sources[0]
			n := min(wanted, s.Span.Length-at)
			parts = append(parts, s.Clip(s.Start+int64(at), s.Start+int64(at+n)))
			stored, fine = stored+s.stored*int64(n)/int64(s.Span.Length), fine && s.fine
			wanted, at = wanted-n, at+n
			if at == s.Span.Length {
				sources, at = sources[1:], 0
			}
		}
		if !fine || int64(len(p.stored())+leastGain) <= stored {
			kept, from = append(kept, p), append(from, parts...)
		}
	}
	return kept, from
}

// A repointer notes what it has done.
type repointer struct {
	files map[metadata.Ino]bool
	count int
	moved int64
}

// repoint points the extents that have the bytes of some sources at their copies, which are in the same order.
func (r *repointer) repoint(tx *metadata.Tx, sources []metadata.Extent, copies []metadata.Span) {
	rest := spanList(slices.Clone(copies))
	for _, s := range sources {
		for _, to := range rest.take(s.Span.Length) {
			r.repointOne(tx, s.Clip(s.Start, s.Start+int64(to.Length)), to)
			s.Start, s.Span.Offset, s.Span.Length = s.Start+int64(to.Length), s.Span.Offset+to.Length, s.Span.Length-to.Length
		}
	}
	for _, span := range copies {
		if span.Stripe.IsUnit() {
			tx.TidyUnit(span.Stripe)
		}
	}
}

func (r *repointer) repointOne(tx *metadata.Tx, from metadata.Extent, to metadata.Span) {
	id := from.Span.Stripe
	candidates := tx.ExtentsIn(id)
	if !id.IsUnit() && !id.IsDraft() && !tx.Shared(id) { // a stripe may have thousands of others
		candidates = tx.Extents(from.Ino, from.Start, from.End())
	}
	var parts []metadata.Extent
	for e := range candidates {
		if r.count+len(parts) < mostRepoints && e.Span.Stripe == id && e.Span.Offset < from.Span.End() && from.Span.Offset < e.Span.End() {
			parts = append(parts, e.Within(from.Span.Offset, from.Span.End()))
		}
	}
	for _, part := range parts {
		tx.Repoint(part, to.Stripe, to.Offset+part.Span.Offset-from.Span.Offset)
		r.files[part.Ino] = true
	}
	if len(parts) > 0 {
		r.count, r.moved = r.count+len(parts), r.moved+int64(to.Length)
	}
}
