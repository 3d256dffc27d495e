package simulator

import (
	"context"
	"slices"
	"strings"
	"syscall"
	"time"

	"sxfs/raid"
)

// recover ends all faults and deletes a third of the data. The array must then heal,
// scrub itself and take writes, with no command but to plug in disks that it lacks.
func (w *world) recover() {
	w.say("all faults end")
	w.Host.Script.Skew, w.pauseAfter = 0, 0
	for _, f := range w.faults {
		*f = fault{dead: f.dead, written: f.written}
	}
	w.step(w.fsync)
	w.step(func() { w.thin(3); w.purge(); w.fsync() })
	w.step(w.makeUpForTheDead)
	unwell := func() bool { return w.status().State != raid.Healthy }
	w.pass(time.Hour, 2*time.Minute, unwell)
	for unwell() && !w.shouldFit(0) && w.model().bytes()+len(w.model().snapshots) > 0 {
		w.stats.add("times that the disks left were too small for the data")
		w.step(w.dropSnapshots)
		w.step(func() { w.thin(2); w.fsync() })
		w.pass(time.Hour, 2*time.Minute, unwell)
	}
	w.wantHealthy()

	began := w.Now()
	unscrubbed := func() bool {
		return w.status().Scrub.Finished.Before(began) || w.status().Scrub.Finished.After(w.Now())
	}
	if w.pass(100*time.Hour, 20*time.Minute, unscrubbed); unscrubbed() {
		violate("no scrub finishes: %+v", w.status().Scrub)
	}
	w.step(w.scrub)
	w.pass(time.Hour, 2*time.Minute, unwell)
	w.wantHealthy()

	// shouldFit knows only the present layout. Stripes of an earlier one may fill the disks with less,
	// so there the third of the data has to be gone from the snapshots too.
	if w.layout.snapshots && slices.ContainsFunc(w.status().Notes, func(note string) bool { return strings.Contains(note, "earlier layout") }) {
		w.step(w.dropSnapshots)
	}
	w.step(w.wantRoom)
	w.identify(w.mount, len(w.history)-1)
	w.check()
	w.cutNow(w.Machine, "other")
}

// makeUpForTheDead plugs some of the dead disks back in. For the others it brings new
// ones of the same size, unless the array has disks enough.
func (w *world) makeUpForTheDead() {
	for _, path := range w.Paths() {
		if w.faults[path].dead && w.rng.IntN(2) == 0 {
			w.say("plug %s back in", path)
			w.plugIn(path, w.Disks[path].PowerCut(w.rng))
		}
	}
	w.pass(20*time.Minute, 5*time.Minute, func() bool { return w.status().State != raid.Healthy })
	if s := w.status(); len(disksIn(s, raid.Online, raid.Spare)) < s.Width {
		w.rebuild()
	}
}

func (w *world) wantHealthy() {
	if s := w.status(); s.State != raid.Healthy || s.CanLose < w.leastParity {
		violate("with all faults over, the array is %s and can lose %d: %q", s.State, s.CanLose, s.Problems)
	}
}

// wantRoom writes a file, which must succeed if the disks are large enough for it.
func (w *world) wantRoom() {
	size := 2 * w.stripeBytes()
	fits := w.shouldFit(size)
	ino := w.make(name{1, "last"}, syscall.S_IFREG).Ino
	states := len(w.history)
	if ino != 0 {
		w.write(ino, 0, int(size))
	}
	if fits && len(w.history) == states {
		violate("with all faults over and a third of the data deleted, there is no room: %+v", w.status())
	}
	w.fsync()
}

// rebuild replaces the disks that are gone with others of the same size.
func (w *world) rebuild() {
	s := w.status()
	var onto []string
	for _, d := range s.Disks {
		gone := d.State == raid.Faulted || d.State == raid.Missing
		if gone && !w.storesAreFull() && len(staying(s))+len(onto) < s.Width {
			w.DiskSize = max(64<<20, d.SizeBytes)
			onto = append(onto, w.newDisks(1)...)
		}
	}
	w.say("rebuild onto %v", onto)
	report, err := w.array.Rebuild(context.Background(), onto, nil)
	if report.Unrecoverable > 0 {
		violate("a rebuild found data lost: %+v", report)
	}
	w.tolerate(err, "rebuild")
}
