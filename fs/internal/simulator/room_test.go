package simulator

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"syscall"

	"sxfs/raid"
	"sxfs/raid/raidtest"
)

func (w *world) fill() { w.fillWith(pick(w.rng, []int64{2, 2, 3, 8})) }

// fillWith makes files until there is no room, about so many to a stripe.
func (w *world) fillWith(perStripe int64) {
	if w.storesAreFull() {
		return
	}
	w.say("fill the array")
	w.stats.add("arrays filled")
	every, size := w.cutEvery, w.stripeBytes()/perStripe
	w.cutEvery *= 10
	for states := -1; states != len(w.history); {
		w.step(func() {
			w.fillers++
			ino := w.make(name{1, fmt.Sprint("filler", w.fillers)}, syscall.S_IFREG).Ino
			if states = len(w.history); ino != 0 {
				w.write(ino, 0, int(size/2+w.rng.Int64N(size)))
			}
		})
	}
	w.cutEvery = every
}

// thin deletes files at random until one part in so many of the data is gone.
func (w *world) thin(parts int) {
	names := slices.SortedFunc(maps.Keys(w.model().names), func(a, b name) int { return strings.Compare(fmt.Sprint(a), fmt.Sprint(b)) })
	goal := w.model().bytes() * (parts - 1) / parts
	for _, n := range pickSome(w.rng, names, len(names)) {
		if w.model().bytes() > goal && !w.model().files[w.model().names[n]].isDir() {
			w.operate(fmt.Sprint("remove ", n), func() error { return w.fs.Unlink(n.dir, n.name) }, func(m model) { m.unname(n) })
		}
	}
	w.tolerate(w.fs.Sweep(), "sweep")
}

// stripeBytes is how much data a new stripe holds.
func (w *world) stripeBytes() int64 { return stripeBytes(w.status()) }

func stripeBytes(s raid.Status) int64 {
	blocks := 4
	if s.Code == "scode" { // its rows are one less than the next prime
		blocks = map[int]int{3: 2, 4: 4, 5: 4, 6: 6, 7: 6, 8: 10, 9: 10, 10: 10, 11: 10}[s.Width]
	}
	blocks *= s.Width - s.Parity
	if s.Encrypted { // the tags take up to a block
		blocks--
	}
	return int64(blocks * raidtest.BlockSize)
}

// shouldFit tells, from the sizes of the disks alone, whether the data fits on them at
// full redundancy, with some more bytes. It is how "no room" is told from a fault.
func (w *world) shouldFit(more int64) bool {
	const unusable = 2 + 34 // the slots of the labels and the reserve
	s := w.status()
	// Dead bytes are won back only by whole stripes, and the open one needs slots too.
	stripes := (s.TotalBytes-s.FreeBytes+more)/stripeBytes(s) + 3
	var slots int64
	for _, d := range s.Disks {
		if d.State == raid.Online && !d.Leaving {
			slots += min(stripes, d.SizeBytes/raidtest.SlotSize-unusable)
		}
	}
	return slots >= stripes*int64(s.Width)
}

func isNoRoom(err error) bool {
	return err != nil && (errors.Is(err, syscall.ENOSPC) || strings.Contains(err.Error(), "no room"))
}

// checkNoRoom accepts that a write found no room only if df promised it none.
func (w *world) checkNoRoom(length int) {
	if w.storesAreFull() || w.outage {
		return
	}
	w.stats.add("writes that found the array full")
	if s := w.status(); s.FreeBytes > int64(length)+3*stripeBytes(s) {
		violate("no room for %d bytes, with %d free and %d of those reclaimable", length, s.FreeBytes, s.ReclaimableBytes)
	}
}
