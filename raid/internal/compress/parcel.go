package compress

import (
	"slices"
	"sync"

	"sxfs/metadata"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/stripe"
	"sxfs/raid/internal/writer"
)

// A parcel is some of a file's bytes, which are stored as one unit or else as they are.
type parcel struct {
	owner  metadata.Ino
	effort effort
	plain  []byte
	frame  []byte // nil unless they shrink
}

func (p *parcel) stored() []byte {
	if p.frame != nil {
		return p.frame
	}
	return p.plain
}

// cut makes parcels of about the same size. All but the last are whole blocks.
func cut(owner metadata.Ino, e effort, plain []byte, most int) (parcels []*parcel) {
	count := (len(plain) + most - 1) / most
	size := (len(plain) + count*stripe.BlockSize - 1) / (count * stripe.BlockSize) * stripe.BlockSize
	for part := range slices.Chunk(plain, size) {
		parcels = append(parcels, &parcel{owner: owner, effort: e, plain: part})
	}
	return parcels
}

// buffers are as large as the largest write.
var buffers = sync.Pool{New: func() any { return new([writer.MaxWrite]byte) }}

// borrow returns a buffer with any contents.
func borrow() (buffer []byte, giveBack func()) {
	b := buffers.Get().(*[writer.MaxWrite]byte)
	return b[:], func() { buffers.Put(b) }
}

// shrink gives frames to the parcels that are worth it, on all cores. They go into room,
// which must be as long as the parcels together. It tells whether any has got one.
func shrink(h *host.Host, parcels []*parcel, room []byte) (bool, error) {
	var hopeful []*parcel
	for _, p := range parcels {
		if p.effort != 0 && mayShrink(p.plain) {
			hopeful, p.frame = append(hopeful, p), room[:0:len(p.plain)]
		}
		room = room[len(p.plain):]
	}
	if len(hopeful) == 0 {
		return false, nil
	}
	err := host.Each(h, hopeful, func(p *parcel) (err error) {
		p.frame, err = encode(p.frame, p.plain, p.effort)
		return err
	})
	return slices.ContainsFunc(hopeful, func(p *parcel) bool { return p.frame != nil }), err
}

// join puts what is to be stored of some parcels at the start of the room that shrink was
// given. None moves to the right, so none is written over before it has moved.
func join(parcels []*parcel, room []byte) []byte {
	joined := room[:0]
	for _, p := range parcels {
		joined = append(joined, p.stored()...)
	}
	return joined
}

// A spanList is taken apart from the front.
type spanList []metadata.Span

func (l *spanList) take(length int) (taken []metadata.Span) {
	for length > 0 {
		next := &(*l)[0]
		n := min(length, next.Length)
		taken, length = append(taken, metadata.Span{Stripe: next.Stripe, Offset: next.Offset, Length: n}), length-n
		next.Offset, next.Length = next.Offset+n, next.Length-n
		if next.Length == 0 {
			*l = (*l)[1:]
		}
	}
	return taken
}

// enter makes the units of some parcels, which were joined and stored in some spans. It
// returns the spans of their plain bytes, in order.
func enter(tx *metadata.Tx, parcels []*parcel, stored spanList) (plain []metadata.Span) {
	for _, p := range parcels {
		spans := stored.take(len(p.stored()))
		if p.frame != nil {
			spans = []metadata.Span{tx.AddUnit(metadata.Unit{Owner: p.owner, Plain: len(p.plain), Effort: int(p.effort)}, spans)}
		}
		plain = append(plain, spans...)
	}
	return plain
}
