package raid

import (
	"fmt"
	"math"
	"slices"
	"time"

	"sxfs/metadata"
	"sxfs/raid/internal/catalog"
	"sxfs/raid/internal/stripe"
)

const mapPatience = time.Second

// A FileStripe says where a part of a file lies. Holes in it hold nothing.
type FileStripe struct {
	Offset int64  `json:"offset"`
	Length int64  `json:"length"`
	Stripe uint64 `json:"stripe"`
	// Runs counts the runs that begin here: the parts of the file that take a seek to get to.
	Runs int `json:"runs"`
	// Strips is empty until the stripe is on the disks: only the journal has the bytes then.
	Strips []FileStrip `json:"strips"`
}

// A FileStrip is one column of a FileStripe. With S-code it holds data and parity both.
type FileStrip struct {
	// Disk is an id. It is empty for a strip that could not be written.
	Disk string `json:"disk"`
	// State is "sound", "missing" or "damaged".
	State string `json:"state"`
	// FileBytes is the part of DataBytes that is the file's.
	FileBytes   int `json:"file_bytes"`
	DataBytes   int `json:"data_bytes"`
	ParityBytes int `json:"parity_bytes"`
}

// Map says where a file's bytes lie, from an offset on. It gives only some of a
// large file, and nothing at the end.
func (a *Array) Map(inode uint64, from int64) (parts []FileStripe, err error) {
	// A crash would give the id of an uncommitted stripe to another. But the map is
	// most wanted when disks are full or hang.
	if a.Writable() == nil {
		a.background.Add(1)
		a.host.Within(mapPatience, func() {
			defer a.background.Done()
			_ = a.Commit() // which shows its error in the status
		})
	}
	err = a.View(func(tx *metadata.Tx) error {
		if _, exists := tx.Inode(metadata.Ino(inode)); !exists || from < 0 {
			return fmt.Errorf("there is no inode %d with an offset %d", inode, from)
		}
		m := mapper{array: a, tx: tx}
		for _, stored := range tx.Placed(metadata.Ino(inode), max(0, from-1), from) {
			if len(stored) > 0 {
				m.before = stored[len(stored)-1]
			}
		}
		looked := 0
		for e, stored := range tx.Placed(metadata.Ino(inode), from, math.MaxInt64) {
			looked++
			if looked > catalog.StripesPerView {
				break
			}
			if err := m.add(e.Clip(from, e.End()), stored); err != nil {
				return err
			}
		}
		parts = m.parts
		return nil
	})
	return parts, err
}

// A mapper puts together the parts of a map.
type mapper struct {
	array  *Array
	tx     *metadata.Tx
	parts  []FileStripe
	layout *stripe.Layout // of the last, if that is on the disks
	before metadata.Span
}

// add takes in an extent, and the spans that it is stored in. A draft is given as stripe 0.
func (m *mapper) add(e metadata.Extent, stored []metadata.Span) error {
	if e.Span.Stripe.IsDraft() || len(m.parts)+len(stored) == 0 {
		stored = []metadata.Span{{}}
	}
	for _, span := range stored {
		if len(m.parts) == 0 || m.parts[len(m.parts)-1].Stripe != uint64(span.Stripe) {
			if err := m.begin(e.Start, span.Stripe); err != nil {
				return err
			}
		}
		part := &m.parts[len(m.parts)-1]
		if m.array.catalog.BeginsRun(m.tx, m.before, span) {
			part.Runs++
		}
		m.before, part.Length = span, e.End()-part.Offset
		if m.layout != nil && span.End() <= m.layout.Capacity {
			for _, r := range m.layout.Ranges(span.Offset, span.Length) {
				part.Strips[r.Column].FileBytes += r.Length
			}
		}
	}
	last := &m.parts[len(m.parts)-1]
	last.Length = e.End() - last.Offset
	return nil
}

func (m *mapper) begin(offset int64, id metadata.StripeID) (err error) {
	part := FileStripe{Offset: offset, Stripe: uint64(id), Strips: []FileStrip{}}
	m.layout = nil
	if s, written := m.tx.Stripe(id); written {
		m.layout, err = stripe.LayoutOf(s.Geometry)
		if err != nil {
			return err
		}
		part.Strips = m.array.describeStrips(s, m.layout, m.tx.Damage(id))
	}
	m.parts = append(m.parts, part)
	return nil
}

func (a *Array) describeStrips(s metadata.Stripe, layout *stripe.Layout, lost []metadata.Span) []FileStrip {
	var spoilt []int
	for _, span := range lost {
		for _, r := range layout.Ranges(span.Offset, span.Length) {
			spoilt = append(spoilt, r.Column)
		}
	}
	strips := make([]FileStrip, len(s.Strips))
	for _, r := range layout.Data() {
		strips[r.Column].DataBytes += r.Length
	}
	for column, strip := range s.Strips {
		described, m := &strips[column], a.pool.At(strip.Place)
		described.ParityBytes = layout.ColumnSize(column) - described.DataBytes
		if m != nil {
			described.Disk = m.ID.String()
		}
		switch {
		case !m.Online():
			described.State = "missing"
		case strip.Bad || slices.Contains(spoilt, column):
			described.State = "damaged"
		default:
			described.State = "sound"
		}
	}
	return strips
}
