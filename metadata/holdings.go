package metadata

import (
	"cmp"
	"maps"
	"slices"
)

// Holdings are the bytes of data that no live file has any more.
type Holdings struct {
	// Total is what deleting all snapshots would free.
	Total int64
	// Unique is what deleting each by itself would.
	Unique map[SnapshotID]int64
}

// Holdings goes through all past extents, so the transaction should be frozen.
func (tx *Tx) Holdings() Holdings {
	h := Holdings{Unique: make(map[SnapshotID]int64)}
	shared := make(map[StripeID]bool)
	for key, value := range tx.scan(extentKind, firstPast(extentKind, 0)) {
		e, _ := tx.decodeExtent(key, value)
		if _, known := shared[e.Span.Stripe]; !known {
			shared[e.Span.Stripe] = tx.Shared(e.Span.Stripe)
		}
		if !shared[e.Span.Stripe] {
			h.add(tx.StoredLength(e.Span), holders{tx.holderOf(e): 1})
		}
	}
	for stripe, isShared := range shared {
		if isShared {
			tx.addShared(&h, stripe)
		}
	}
	return h
}

// A holder is the one snapshot that sees an extent, or else one of these.
type holder int64

const (
	noSnapshot holder = -iota
	severalSnapshots
	liveFile
)

// holders count the extents that have some bytes. No count is 0.
type holders map[holder]int

func (tx *Tx) holderOf(e datedExtent) holder {
	switch viewers := tx.line.viewers(e.birth, e.Ino.death()); {
	case !e.Ino.past():
		return liveFile
	case len(viewers) == 0:
		return noSnapshot
	case len(viewers) == 1:
		return holder(viewers[0])
	}
	return severalSnapshots
}

func (h *Holdings) add(bytes int64, by holders) {
	if len(by) == 0 || by[liveFile] > 0 {
		return
	}
	h.Total += bytes
	if len(by) == 1 || len(by) == 2 && by[noSnapshot] > 0 {
		for only := range maps.Keys(by) {
			if only > 0 && by[severalSnapshots] == 0 {
				h.Unique[SnapshotID(only)] += bytes
			}
		}
	}
}

// addShared counts each byte of a stripe once, however many extents have it.
func (tx *Tx) addShared(h *Holdings, stripe StripeID) {
	type edge struct {
		offset, step int
		holder       holder
	}
	var edges []edge
	for e := range tx.ExtentsIn(stripe) {
		by := liveFile
		if e.Ino.past() {
			by = tx.holderOf(datedExtent{e, birthOf(tx.get(e.key()))})
		}
		edges = append(edges, edge{e.Span.Offset, +1, by}, edge{e.Span.End(), -1, by})
	}
	slices.SortStableFunc(edges, func(a, b edge) int { return cmp.Compare(a.offset, b.offset) })
	by, at := make(holders), 0
	for _, next := range edges {
		if next.offset > at {
			h.add(tx.StoredLength(Span{stripe, at, next.offset - at}), by)
		}
		at = next.offset
		by[next.holder] += next.step
		if by[next.holder] == 0 {
			delete(by, next.holder)
		}
	}
}
