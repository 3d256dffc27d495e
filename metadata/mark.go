package metadata

import (
	"cmp"
	"encoding/binary"
	"errors"
	"strings"

	"sxfs/metadata/internal/index"
)

// maxOutdated is how many of a mark's pages may be replaced before the next is due, since
// catching up has to read them. That is about as many as may wait in memory: a smaller
// number would have pages written that are soon replaced again.
const maxOutdated = 8192

// A resumable journal is described with Journal.
type resumable interface {
	ReplaySince(head string, apply func(encoded []byte) error) error
}

// A Reviser brings a summary of the stripes' records up to date. changes gives it, in any
// order, those that were gained (+1) and lost (-1). A nil summary is that of no stripes,
// but a nil result means that there is none.
type Reviser func(summary []byte, changes func(visit func(s Stripe, sign int))) []byte

func (revise Reviser) of(view *index.View) (summary []byte, err error) {
	var malformed error
	summary = revise(view.Index.Summary, func(visit func(Stripe, int)) {
		err = view.SinceSummary(stripeKind, func(_ string, value []byte, sign int) {
			d := newDecoder(value)
			visit(d.stripe(), sign)
			malformed = cmp.Or(malformed, d.err)
		})
	})
	return summary, cmp.Or(err, malformed)
}

// Summary returns the summary that was kept by Mark or Close, revised to fit the records that
// Open found, or nil if there is none. It must come before any change, and any Mark.
func (s *Store) Summary(revise Reviser) []byte {
	view := s.index.Load().View()
	defer view.Close()
	if view.Index.Summary == nil {
		return nil
	}
	summary, err := revise.of(view)
	if err != nil {
		return nil // reading the stripes' records will meet the error, and deal with it
	}
	return summary
}

// FirstStripeIn is the lowest id of the stripes to which an encoded batch gives a record,
// unless limit is lower.
func FirstStripeIn(encoded []byte, limit StripeID) (StripeID, error) {
	lowest := makeKey(stripeKind, uint64(limit))
	_, err := decodeBatch(encoded, func(key string, value []byte) {
		if value != nil && len(key) == len(lowest) && strings.HasPrefix(key, stripeKind) {
			lowest = min(lowest, key)
		}
	})
	return StripeID(binary.BigEndian.Uint64([]byte(lowest[len(stripeKind):]))), err
}

// Mark has the index outlast a crash: Open then replays only the commits after this one.
// It does nothing if few records have changed since the last mark, unless it is urgent.
//
// Mark does no I/O, and must not run between a batch's reaching the journal and the end of
// its Apply. The I/O is left to write, which is nil if there is nothing to do. That may
// run beside any call but Mark and Close. If it fails, the index is rebuilt when it is next needed.
func (s *Store) Mark(urgent bool, revise Reviser) (write func()) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	x := s.index.Load()
	if s.Err() != nil || x.Err() != nil {
		if s.unmarked.Swap(x) == x {
			return nil
		}
		return func() { s.unmark(x) }
	}
	pages, first := x.Outdated()
	if !urgent && !first && pages < maxOutdated {
		return nil
	}
	writeMark := x.Mark(s.journal.Head(), s.recent.encode(s.applied), revise.of)
	return func() {
		if err := writeMark(); err != nil {
			s.log.Warn("the index will be rebuilt when it is next needed", "error", err)
		}
	}
}

// unmark has the next Open rebuild an index that is in doubt.
func (s *Store) unmark(x *index.Index) {
	if err := x.Unmark(); err != nil {
		s.log.Warn("an index that is in doubt could not be set aside; delete its folder before the next mount", "error", err)
	}
}

// resume takes up the index at its last mark, if that can be brought up to date.
func (s *Store) resume() bool {
	journal, ok := s.journal.(resumable)
	if !ok {
		return false
	}
	x, head, recent, err := s.folder.Marked()
	if x != nil {
		s.applied, err = catchUp(x, recent, func(apply func([]byte) error) error { return journal.ReplaySince(head, apply) })
		if err == nil {
			s.log.Info("the index was kept, and has caught up with the journal")
			s.index.Store(x)
			return true
		}
		x.Discard()
	}
	if err != nil {
		s.log.Info("the index cannot be kept, and is made anew", "cause", err)
	}
	return false
}

// catchUp applies to a marked index the batch that was waiting for it then, and those that
// replay gives. The totals at the mark, less the records that the index really loses and
// with those that it gains, must come to what the last commit says.
func catchUp(x *index.Index, recent []byte, replay func(apply func([]byte) error) error) (totals, error) {
	waiting := new(layer)
	found, err := decodeBatch(recent, waiting.set)
	if err == nil {
		err = x.Apply(waiting.changes.Scan)
	}
	if err != nil {
		return found, err
	}
	all, err := mergeBatches(found, replay, func(l *layer) error {
		for key, value := range l.changes.Scan {
			found = found.plus(totalsOf(key, value))
		}
		return x.Exchange(l.changes.Scan, func(key, value []byte) { found = found.minus(totalsOf(string(key), value)) })
	})
	if err == nil && found != all {
		err = errors.New(found.against(all))
	}
	return all, err
}
