package raid

import (
	"cmp"
	"maps"
	"slices"

	"sxfs/metadata"
)

// A DamagedRange is part of a file that is beyond repair, and gives EIO.
type DamagedRange struct {
	Path   string `json:"path"`
	Offset int64  `json:"offset"`
	Length int64  `json:"length"`
}

// damage lists the ranges that are beyond repair, sorted, and counts the stripes
// that have damage.
func (a *Array) damage() (ranges []DamagedRange, stripes int, err error) {
	lost := make(map[metadata.StripeID][]metadata.Span)
	err = a.viewAtLength(func(tx *metadata.Tx) error {
		ranges = nil
		for id := range tx.DamagedStripes() {
			lost[id] = tx.Damage(id)
		}
		maps.Copy(lost, a.troubles.damage())
		paths := make(map[metadata.Ino][]string)
		for id, spans := range lost {
			for e := range tx.ExtentsIn(id) {
				for _, span := range spans {
					if !overlaps([]metadata.Span{span}, e.Span) {
						continue
					}
					if paths[e.Ino] == nil {
						paths[e.Ino] = tx.Paths(e.Ino)
					}
					for _, path := range paths[e.Ino] {
						part := e.Within(span.Offset, span.End())
						ranges = append(ranges, DamagedRange{path, part.Start, int64(part.Span.Length)})
					}
				}
			}
		}
		return nil
	})
	slices.SortFunc(ranges, func(a, b DamagedRange) int {
		return cmp.Or(cmp.Compare(a.Path, b.Path), cmp.Compare(a.Offset, b.Offset))
	})
	joined := []DamagedRange{}
	for _, r := range ranges {
		if last := len(joined) - 1; last >= 0 && joined[last].Path == r.Path && joined[last].Offset+joined[last].Length == r.Offset {
			joined[last].Length += r.Length
		} else {
			joined = append(joined, r)
		}
	}
	return joined, len(lost), err
}

func filesOf(ranges []DamagedRange) []string {
	files := []string{}
	for _, r := range ranges {
		files = append(files, r.Path)
	}
	return slices.Compact(files)
}

func (a *Array) damagedFiles() ([]string, error) {
	ranges, _, err := a.damage()
	return filesOf(ranges), err
}

func (a *Array) damagedStripes() int {
	_, stripes, _ := a.damage() // a store that fails stops the caller soon enough
	return stripes
}
