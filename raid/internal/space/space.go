// Package space works out how much more an array can hold, and whether its data would
// fit other disks or another layout. Free room is never overstated, and a disk that hangs
// does not keep the answer waiting: the last measurement then stands.
package space

import (
	"fmt"
	"math"
	"sync/atomic"
	"time"

	"github.com/dustin/go-humanize"

	"sxfs/metadata"
	"sxfs/raid/internal/catalog"
	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/stripe"
)

// Patience is how long the disks are waited for, each time that they are asked something.
const Patience = 250 * time.Millisecond

// A Gauge is safe for concurrent use.
type Gauge struct {
	pool    *pool.Pool
	catalog *catalog.Catalog
	placed  func() int64
	recount func() error

	freeStripes, mostStripes atomic.Int64 // as last measured
}

// New returns a gauge. placed is the writer's Placed, and recount the committer's Recount.
func New(p *pool.Pool, c *catalog.Catalog, placed func() int64, recount func() error) *Gauge {
	return &Gauge{pool: p, catalog: c, placed: placed, recount: recount}
}

// Free is how many more bytes fit, and how many of those only after cleaning. Dead
// bytes are not all room: the disks may have to make up for one that is gone, or for a
// layout that holds less.
func (g *Gauge) Free(o catalog.Occupancy) (free, reclaimable int64) {
	layout := g.catalog.Layout()
	capacity := int64(layout.Capacity)
	unwritten, reclaimable := g.Unwritten(o), o.Dead-o.Dead%capacity
	notActive := func(m *pool.Member) bool { return !m.Active() }
	if reclaimable > 0 && g.catalog.Count(g.catalog.Lacks(notActive))+g.catalog.Count(g.catalog.Outdated) > 0 {
		g.pool.Host.Within(Patience, func() { g.mostStripes.Store(g.pool.MostStripes(layout.Width())) })
		reclaimable = max(0, min(reclaimable, g.mostStripes.Load()*capacity-o.Live-unwritten))
	}
	return unwritten + reclaimable, reclaimable
}

// Unwritten is how many bytes fit with no cleaning.
func (g *Gauge) Unwritten(o catalog.Occupancy) int64 {
	layout := g.catalog.Layout()
	g.pool.Host.Within(Patience, func() { g.freeStripes.Store(g.pool.FreeStripes(layout.Width())) })
	return max(0, (g.freeStripes.Load()+g.placed())*int64(layout.Capacity)-o.Open)
}

// Potential returns the most stripes that the active disks could hold, and how
// many more that is than there are.
func (g *Gauge) Potential() (best, more int64) {
	width := g.catalog.Layout().Width()
	var strips int64
	g.catalog.EachKind(func(k catalog.Kind, count int64) { strips += count * int64(k.Geometry.Width) })
	best = pool.Fit(g.pool.RoomList(true), width)
	return best, best - (strips+int64(width)-1)/int64(width)
}

// CheckFit fails unless the live data would fit some disks in a layout. The reserve
// has the room for moving it.
func (g *Gauge) CheckFit(layout *stripe.Layout, rooms []pool.Room) error {
	if err := g.recount(); err != nil {
		return err
	}
	o, err := g.catalog.Occupancy()
	if err != nil {
		return err
	}
	room := pool.FitDegraded(rooms, layout.Width()) * int64(layout.Capacity)
	if o.Live > room {
		size := func(n int64) string { return humanize.IBytes(uint64(n)) }
		return fmt.Errorf("the files take %s, and there would be room for %s: %s too little", size(o.Live), size(room), size(o.Live-room))
	}
	return nil
}

// Stranded returns the bytes of the disks that stripes of a geometry can never
// use, and a line of advice, if that is more than a twentieth.
func Stranded(rooms []pool.Room, g metadata.Geometry) (bytes int64, advice []string) {
	all := int64(pool.Usable(rooms, math.MaxInt32))
	unused := func(width int) int64 { return all - pool.Fit(rooms, width)*int64(width) }
	width, parity := int(g.Width), int(g.Parity)
	if len(rooms) < width || unused(width) <= all/20 {
		return 0, nil
	}
	holds := func(width int) string {
		return humanize.IBytes(uint64(pool.Fit(rooms, width)) * uint64(width-parity) * stripe.Blocks * stripe.BlockSize)
	}
	bytes = unused(width) * disk.SlotSize
	fact := fmt.Sprintf("%s of the largest disks cannot be used at width %d, where the array holds %s", humanize.IBytes(uint64(bytes)), width, holds(width))
	for narrower := width - 1; narrower > parity; narrower-- {
		if unused(narrower) <= all/20 {
			return bytes, []string{fmt.Sprintf("%s; more large disks would use it, and so would --width %d, holding %s", fact, narrower, holds(narrower))}
		}
	}
	return bytes, []string{fact + "; no width would use it all, but more large disks would"}
}
