package compress

import (
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"sxfs/metadata"
	"sxfs/raid/internal/catalog"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/reader"
)

// cachedUnits is how many of the units that were read in part are kept decoded. It is
// also how many such parts a read takes on at a time, since each may need a whole unit's memory.
const cachedUnits = 128

// Find is a transaction that finds pieces to read.
type Find = func(*metadata.Tx) ([]reader.Piece, error)

// A Reader also reads the pieces that lie in units and drafts. It is safe for concurrent use.
type Reader struct {
	host  *host.Host
	below func(Find) error

	mu    sync.Mutex
	cache *simplelru.LRU[metadata.StripeID, *decoding]
}

// NewReader returns a reader over one that knows only stripes.
func NewReader(h *host.Host, below func(Find) error) *Reader {
	cache, _ := simplelru.NewLRU[metadata.StripeID, *decoding](cachedUnits, nil) // fails only for a size of 0
	return &Reader{host: h, below: below, cache: cache}
}

// A decoding is one unit on its way from the disks. Those who want parts of it share
// it, so that two reads which meet in a unit do not both fetch it.
type decoding struct {
	id           metadata.StripeID
	frame, plain []byte
	done         chan struct{}
	err          error
}

// A reading is one round of a Read.
type reading struct {
	pieces  []reader.Piece // of stripes
	own     []*decoding
	waiting []waiter
	later   []reader.Piece // parts of units that are left for other rounds
	room    []byte         // for frames
	release func()
}

type waiter struct {
	reader.Piece
	unit *decoding
}

// errAgain has a read start over. It waited for another that has failed, perhaps for its
// other pieces, or a unit has gone between two rounds.
var errAgain = errors.New("the read must start over")

// Read runs a transaction that finds pieces, and then fills them with what they held at that moment.
func (r *Reader) Read(find Find) error {
	for {
		later, err := r.read(find)
		for some := range slices.Chunk(later, cachedUnits) {
			if err == nil {
				_, err = r.read(findAgain(some))
			}
		}
		if !errors.Is(err, errAgain) {
			return err
		}
	}
}

// findAgain finds pieces of units that were found before. A unit never changes, and its id is not used twice.
func findAgain(pieces []reader.Piece) Find {
	return func(tx *metadata.Tx) ([]reader.Piece, error) {
		for _, p := range pieces {
			if _, exists := tx.Unit(p.Span.Stripe); !exists {
				return nil, errAgain
			}
		}
		return pieces, nil
	}
}

// read is one round, and returns the pieces that it has left.
func (r *Reader) read(find Find) (later []reader.Piece, err error) {
	var g reading
	err = r.below(func(tx *metadata.Tx) ([]reader.Piece, error) {
		pieces, err := find(tx)
		for i := 0; err == nil && i < len(pieces); i++ {
			err = r.plan(tx, &g, pieces[i])
		}
		return g.pieces, err
	})
	if len(g.own) > 0 {
		finish := func(d *decoding) error { return r.finish(d, err == nil) }
		err = errors.Join(err, host.EachUpTo(r.host, runtime.GOMAXPROCS(0), g.own, finish))
	}
	if g.release != nil {
		g.release()
	}
	for i := 0; err == nil && i < len(g.waiting); i++ {
		w := g.waiting[i]
		<-w.unit.done
		err = w.unit.err
		if err == nil {
			copy(w.Into, w.unit.plain[w.Span.Offset:])
		}
	}
	return g.later, err
}

func lost(id metadata.StripeID, why string) error {
	return fmt.Errorf("%w: the compressed unit %x %s", catalog.ErrDataLost, uint64(id), why)
}

func (r *Reader) plan(tx *metadata.Tx, g *reading, p reader.Piece) error {
	id := p.Span.Stripe
	switch {
	case id.IsDraft() && !tx.ReadDraft(p.Span, p.Into):
		return lost(id, "lacks some of its bytes")
	case id.IsDraft():
		return nil
	case !id.IsUnit():
		g.pieces = append(g.pieces, p)
		return nil
	}
	u, ok := tx.Unit(id)
	if !ok || p.Span.End() > u.Plain {
		return lost(id, "does not exist, or is too short")
	}
	if p.Span.Length < u.Plain && len(g.waiting) == cachedUnits {
		g.later = append(g.later, p)
		return nil
	}
	d, fresh := &decoding{id: id, plain: p.Into, done: make(chan struct{})}, true
	if p.Span.Length < u.Plain {
		d, fresh = r.shared(u)
		g.waiting = append(g.waiting, waiter{p, d})
	}
	if !fresh {
		return nil
	}
	g.own = append(g.own, d)
	return g.fetch(tx, d, u)
}

// shared returns a unit's decoding, and whether it is up to the caller to finish it.
func (r *Reader) shared(u metadata.Unit) (d *decoding, fresh bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if d, ok := r.cache.Get(u.ID); ok {
		return d, false
	}
	d = &decoding{id: u.ID, plain: make([]byte, u.Plain), done: make(chan struct{})}
	r.cache.Add(u.ID, d)
	return d, true
}

// fetch adds the pieces of a unit's frame. Frames that follow each other are read as one piece.
func (g *reading) fetch(tx *metadata.Tx, d *decoding, u metadata.Unit) error {
	if g.release == nil {
		g.room, g.release = borrow()
	}
	if len(g.room) < u.Stored {
		g.room = make([]byte, u.Stored)
	}
	d.frame = g.room[:u.Stored]
	spans, length := tx.Beneath(metadata.Span{Stripe: u.ID}), 0
	for _, span := range spans {
		length += span.Length
	}
	if length != u.Stored {
		return lost(u.ID, "lacks some of its bytes")
	}
	for _, span := range spans {
		if last := len(g.pieces) - 1; last >= 0 && continues(g.pieces[last], span, g.room) {
			p := &g.pieces[last]
			p.Span.Length += span.Length
			p.Into = p.Into[:p.Span.Length]
		} else {
			g.pieces = append(g.pieces, reader.Piece{Span: span, Into: g.room[:span.Length]})
		}
		g.room = g.room[span.Length:]
	}
	return nil
}

// continues tells whether a span and its buffer come right after those of a piece.
func continues(p reader.Piece, span metadata.Span, into []byte) bool {
	after := p.Into[len(p.Into):cap(p.Into)]
	return p.Span.Stripe == span.Stripe && p.Span.End() == span.Offset && len(after) > 0 && len(into) > 0 && &after[0] == &into[0]
}

// finish decodes a unit if it has been fetched, and lets those go on who wait for it.
func (r *Reader) finish(d *decoding, fetched bool) (err error) {
	defer close(d.done)
	if fetched {
		if err = decode(d.plain, d.frame); err == nil {
			d.frame = nil
			return nil
		}
		err = lost(d.id, "cannot be decoded: "+err.Error())
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if cached, _ := r.cache.Peek(d.id); cached == d {
		r.cache.Remove(d.id)
	}
	d.err = errAgain
	return err
}
