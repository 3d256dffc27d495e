package catalog

import (
	"cmp"
	"maps"
	"slices"

	"sxfs/metadata"
)

// A DamagedRange is part of a file that is beyond repair.
type DamagedRange struct {
	Path           string
	Offset, Length int64
}

// Damage lists the ranges that are beyond repair, sorted, and counts the stripes
// that have damage.
func (c *Catalog) Damage() (ranges []DamagedRange, stripes int, err error) {
	lost := make(map[metadata.StripeID][]metadata.Span)
	err = c.ViewFrozen(func(tx *metadata.Tx) error {
		ranges = nil
		for id := range tx.DamagedStripes() {
			lost[id] = tx.Damage(id)
		}
		maps.Copy(lost, c.Unrecorded.All())
		paths := make(map[metadata.Ino][]string)
		for id, spans := range lost {
			for _, d := range tx.Dependents(id, spans) {
				ranges = append(ranges, rangesOf(tx, d, paths)...)
			}
		}
		return nil
	})
	slices.SortFunc(ranges, func(a, b DamagedRange) int {
		return cmp.Or(cmp.Compare(a.Path, b.Path), cmp.Compare(a.Offset, b.Offset))
	})
	var joined []DamagedRange
	for _, r := range ranges {
		if last := len(joined) - 1; last >= 0 && joined[last].Path == r.Path && joined[last].Offset+joined[last].Length >= r.Offset {
			joined[last].Length = max(joined[last].Length, r.Offset+r.Length-joined[last].Offset)
		} else {
			joined = append(joined, r)
		}
	}
	return joined, len(lost), err
}

// mostViewers bounds the versions of one file that are named, since there may be thousands
// of snapshots. Those between the oldest and the newest are left out.
const mostViewers = 16

// rangesOf names a range in each version of its file. paths is a cache.
func rangesOf(tx *metadata.Tx, d metadata.Dependent, paths map[metadata.Ino][]string) (ranges []DamagedRange) {
	files := d.Versions
	if len(files) > mostViewers {
		files = slices.Delete(files, mostViewers/2, len(files)-mostViewers/2)
	}
	for _, ino := range files {
		if paths[ino] == nil {
			paths[ino] = tx.Paths(ino)
		}
		for _, path := range paths[ino] {
			ranges = append(ranges, DamagedRange{path, d.Start, d.Length})
		}
	}
	return ranges
}

// FilesOf lists the paths of sorted ranges.
func FilesOf(ranges []DamagedRange) []string {
	files := []string{}
	for _, r := range ranges {
		files = append(files, r.Path)
	}
	return slices.Compact(files)
}

// DamagedFiles lists the files with a range that is beyond repair.
func (c *Catalog) DamagedFiles() ([]string, error) {
	ranges, _, err := c.Damage()
	return FilesOf(ranges), err
}

// DamagedStripes counts the stripes that have damage.
func (c *Catalog) DamagedStripes() int {
	_, stripes, _ := c.Damage() // a store that fails stops the caller soon enough
	return stripes
}

// Overlaps tells whether any of some spans of a stripe overlaps another.
func Overlaps(spans []metadata.Span, other metadata.Span) bool {
	return slices.ContainsFunc(spans, func(span metadata.Span) bool { return span.Offset < other.End() && other.Offset < span.End() })
}
