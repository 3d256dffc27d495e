package simulator

import (
	"context"
	"slices"
	"time"

	"sxfs/raid"
	"sxfs/raid/raidtest"
)

// Scenarios on disks that half work, and on full arrays.

func (w *world) newFiles(count, size int) {
	for range count {
		w.newFile(size)
	}
	w.fsync()
}

// wantCanLoseTrue takes as many disks as the array says that it can lose, from those
// that are sound. The sectors that it has failed to read stay bad.
func (w *world) wantCanLoseTrue(scratched string) {
	w.known = w.seenSectors()
	w.cutNow(w.Machine, "other")
	sound := slices.DeleteFunc(w.Paths(), func(path string) bool { return path == scratched })
	w.verify(w.cuts[0], w.status().CanLose, sound)
	w.cuts = nil
}

func longBadPatch(w *world) {
	w.newFiles(50, 250_000)
	w.boot(w.PowerCut()) // so that the labels vouch for all strips
	path := w.Paths()[0]
	w.addPatch(path, raidtest.SlotSize, 200*raidtest.SlotSize, 0)
	w.scrub()
	for range 30 {
		w.tick(time.Second)
	}
	w.wantCanLoseTrue(path)
	w.wantHealthy()
}

func patchInARebuild(w *world) {
	w.newFiles(30, 200_000)
	w.outage = true
	w.addPatch(w.Paths()[0], 20*raidtest.SlotSize, 22*raidtest.SlotSize, diskTimeout+time.Second)
	w.faults[w.Paths()[1]].dead = true
	report, err := w.array.Rebuild(context.Background(), w.newDisks(1), nil)
	must(err, "rebuild")
	var lost int64
	for _, r := range w.status().DamagedRanges {
		lost += r.Length
	}
	// Two stripes have each lost two of their columns.
	if report.Unrecoverable != 2 || lost == 0 || lost > 4*w.stripeBytes()/3 || len(disksIn(w.status(), raid.Online)) != 4 {
		violate("%+v; %d bytes are lost; %q", report, lost, w.status().Problems)
	}
}

func diskThatCannotWrite(w *world) {
	w.newFiles(3, 200_000)
	w.faults[w.Paths()[0]].refuses = "write"
	w.newFiles(2, 200_000)
	w.outlastRefusal()
	w.pass(time.Minute, time.Second, func() bool { return w.status().State != raid.Healthy })
	w.wantHealthy()
}

func awayWhileIdle(w *world) {
	w.fillWith(8)
	w.goAwayIdle()
	if w.stats.get("idle absences") == 0 {
		violate("no disk went away")
	}
}

func fullAndDegraded(w *world) {
	w.fillWith(30)
	w.fsync()
	w.faults[w.Paths()[0]].dead = true
	for range 6 {
		w.pass(4*time.Minute, time.Minute, func() bool { return true })
		w.step(func() { w.thin(8); w.fsync() })
	}
	w.step(w.fill) // which checks that all that df promises can be had
	w.step(func() { w.thin(3); w.fsync() })
	w.pass(time.Hour, time.Minute, func() bool { return w.status().State != raid.Healthy })
	w.wantHealthy()
	w.step(w.wantRoom)
}
