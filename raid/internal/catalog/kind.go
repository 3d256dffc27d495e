package catalog

import (
	"math/bits"
	"slices"

	"sxfs/metadata"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/stripe"
)

// A DiskSet has a bit for each member's number.
type DiskSet [4]uint64

// SetOf returns the members that pass a test.
func SetOf(p *pool.Pool, test func(*pool.Member) bool) (s DiskSet) {
	for _, m := range p.Select(test) {
		s.add(m.Number)
	}
	return s
}

func (s *DiskSet) add(number uint8) { s[number/64] |= 1 << (number % 64) }

func (s *DiskSet) has(number uint8) bool { return s[number/64]&(1<<(number%64)) != 0 }

// Within tells whether all the disks are in another set too.
func (s *DiskSet) Within(other DiskSet) bool { return s.outside(other) == 0 }

// outside counts the disks that are not in another set.
func (s *DiskSet) outside(other DiskSet) int { return s.Common(*s) - s.Common(other) }

// Common counts the disks that are in another set too.
func (s *DiskSet) Common(other DiskSet) (count int) {
	for i := range s {
		count += bits.OnesCount64(s[i] & other[i])
	}
	return count
}

// A Kind is what stripes have in common that can lose the same disks.
type Kind struct {
	Geometry metadata.Geometry
	Disks    DiskSet // those with a sound strip
	Bad      DiskSet // those with a bad one
	lacking  int     // strips that are nowhere or bad
}

// KindOf returns a stripe's kind.
func KindOf(s metadata.Stripe) Kind {
	k := Kind{Geometry: s.Geometry}
	for _, strip := range s.Strips {
		switch {
		case strip.Place.Nowhere():
			k.lacking++
		case strip.Bad:
			k.lacking++
			k.Bad.add(strip.Place.Disk)
		default:
			k.Disks.add(strip.Place.Disk)
		}
	}
	return k
}

// Margin is how many more strips such a stripe can lose, given the usable disks.
func (k Kind) Margin(usable DiskSet) int {
	return int(k.Geometry.Parity) - k.lacking - k.Disks.outside(usable)
}

// OutOfReach tells whether too few of the strips are on some disks. Bad strips count
// here, since most of their blocks may well be sound.
func (k Kind) OutOfReach(usable DiskSet) bool { return k.Margin(usable)+k.Bad.Common(usable) < 0 }

// Capacity is how many bytes of data such a stripe holds.
func (k Kind) Capacity() int64 {
	layout, err := stripe.LayoutOf(k.Geometry)
	if err != nil {
		return 0 // reading it will say what is wrong
	}
	return int64(layout.Capacity)
}

// PlacesOf lists a stripe's slots, by column.
func PlacesOf(s metadata.Stripe) []metadata.Place {
	places := make([]metadata.Place, len(s.Strips))
	for i, strip := range s.Strips {
		places[i] = strip.Place
	}
	return places
}

// HasBadStrip tells whether a record marks any strip as bad.
func HasBadStrip(s metadata.Stripe) bool {
	return slices.ContainsFunc(s.Strips, func(strip metadata.Strip) bool { return strip.Bad })
}
