package catalog

import (
	"bytes"
	"encoding/gob"

	"github.com/bits-and-blooms/bitset"

	"sxfs/metadata"
	"sxfs/raid/internal/label"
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
	Disks    DiskSet
	Lacking  int
	Count    int64
}

// Summary returns a summary, or nil if there can be none. Nothing else may be
// running, and all must be committed.
func (c *Catalog) Summary() []byte {
	c.Release()
	s := summary{Strips: make(map[uint8]*bitset.BitSet)}
	for _, m := range c.pool.Members() {
		s.Strips[m.Number] = c.Allocated(m)
	}
	for _, place := range c.ledger.Places() {
		s.Strips[place.Disk].Clear(uint(place.Slot))
	}
	c.EachKind(func(k Kind, count int64) {
		s.Kinds = append(s.Kinds, countedKind{k.Geometry, k.Disks, k.lacking, count})
	})
	var b bytes.Buffer
	if !s.addsUp() || gob.NewEncoder(&b).Encode(s) != nil {
		return nil
	}
	return b.Bytes()
}

// addsUp tells whether each disk has as many slots taken as the counts have strips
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

// Load marks the slots of all stripes as taken, and counts the stripes.
func (c *Catalog) Load(tx *metadata.Tx) error {
	var s summary
	if gob.NewDecoder(bytes.NewReader(c.store.Note())).Decode(&s) == nil {
		for _, k := range s.Kinds {
			c.counts.add(Kind{Geometry: k.Geometry, Disks: k.Disks, lacking: k.Lacking}, k.Count)
			c.recorded += k.Count * Kind{Geometry: k.Geometry}.Capacity()
		}
		for number, slots := range s.Strips {
			if err := c.pool.ClaimAll(number, slots); err != nil {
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
			if err := c.pool.Claim(strip.Place, pool.ForData); err != nil {
				return err
			}
		}
		c.Enter(s)
	}
	return nil
}

// Allocated returns the slots of a member that hold strips or logs, or are to.
func (c *Catalog) Allocated(m *pool.Member) *bitset.BitSet {
	slots := c.pool.Taken(m)
	for _, slot := range label.Slots(m.Slots()) {
		slots.Clear(uint(slot))
	}
	return slots
}
