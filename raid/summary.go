package raid

import (
	"bytes"
	"encoding/gob"

	"github.com/bits-and-blooms/bitset"

	"sxfs/metadata"
	"sxfs/raid/internal/pool"
)

// A summary is all that a mount learns by reading every stripe's record. A clean
// stop leaves one with the index, whose seal vouches for it, so that the next
// mount takes no longer for a large array than for a small one.
type summary struct {
	Strips map[uint8]*bitset.BitSet // the slots of each member that stripes hold
	Kinds  []countedKind
}

type countedKind struct {
	Geometry metadata.Geometry
	Disks    diskSet
	Lacking  int
	Count    int64
}

// summarise returns a summary, or nil if there can be none. Nothing else may be
// running, and all must be committed.
func (a *Array) summarise() []byte {
	a.releaseUnpinned()
	s := summary{Strips: make(map[uint8]*bitset.BitSet)}
	for _, m := range a.pool.Members() {
		s.Strips[m.Number] = a.allocated(m)
	}
	for _, place := range a.ledger.Places() {
		s.Strips[place.Disk].Clear(uint(place.Slot))
	}
	a.census.each(func(k kind, count int64) {
		s.Kinds = append(s.Kinds, countedKind{k.geometry, k.disks, k.lacking, count})
	})
	var b bytes.Buffer
	if !s.addsUp() || gob.NewEncoder(&b).Encode(s) != nil {
		return nil
	}
	return b.Bytes()
}

// addsUp tells whether each disk has as many slots taken as the census has strips
// on it. That is not so if a strip is bad; the next mount then reads the records.
func (s summary) addsUp() bool {
	for number, slots := range s.Strips {
		var strips int64
		for _, k := range s.Kinds {
			if k.Disks.has(number) {
				strips += k.Count
			}
		}
		if strips != int64(slots.Count()) {
			return false
		}
	}
	return true
}

// claimStripes marks the slots of all stripes as taken, and counts the stripes.
func (a *Array) claimStripes(tx *metadata.Tx) error {
	var s summary
	if gob.NewDecoder(bytes.NewReader(a.store.Note())).Decode(&s) == nil {
		for _, k := range s.Kinds {
			a.census.add(kind{geometry: k.Geometry, disks: k.Disks, lacking: k.Lacking}, k.Count)
			a.recorded += k.Count * kind{geometry: k.Geometry}.capacity()
		}
		for number, slots := range s.Strips {
			if err := a.pool.ClaimAll(number, slots); err != nil {
				return err
			}
		}
		return nil
	}
	for s := range tx.Stripes(0) {
		for _, strip := range s.Strips {
			if strip.Place.Nowhere() {
				continue
			}
			if err := a.pool.Claim(strip.Place, pool.ForData); err != nil {
				return err
			}
		}
		a.enter(s)
	}
	return nil
}
