package simulator

import (
	"maps"
	"slices"
	"time"

	"sxfs/raid"
)

// pass lets time go by, a step at a time, as long as a condition holds.
func (w *world) pass(limit, each time.Duration, while func() bool) {
	for ; limit > 0 && while(); limit -= each {
		w.step(func() { w.tick(each) })
	}
}

// tick lets the array do its own work, and the disks that flap come or go.
func (w *world) tick(d time.Duration) {
	for _, path := range w.Paths() {
		if f := w.faults[path]; f.flaps && w.rng.IntN(3) == 0 {
			w.stats.add("flaps")
			w.flap(path)
		}
	}
	seen := w.seenSectors()
	w.Tick(d)
	w.noteRecorded(seen)
}

// flap has a disk come or go. If the array has said that it cannot lose it, and is not
// to blame for that, it stays away only for a moment, and must be taken back.
func (w *world) flap(path string) {
	f := w.faults[path]
	brief := !f.dead && f.overdrawn && w.status().CanLose == 0
	if brief {
		w.stats.add("flaps beyond the parity")
		f.dead = true
		w.Tick(time.Second)
	}
	if !f.dead {
		f.dead = true
		return
	}
	w.plugIn(path, w.Disks[path].PowerCut(w.rng))
	w.faults[path].flaps, w.faults[path].overdrawn = true, f.overdrawn
	for tries := 0; brief && tries < 12 && w.anyOffline([]string{path}); tries++ {
		w.Tick(time.Minute)
	}
}

func (w *world) disk(path string) (raid.DiskStatus, bool) {
	disks := w.status().Disks
	if i := slices.IndexFunc(disks, func(d raid.DiskStatus) bool { return d.Path == path }); i >= 0 {
		return disks[i], true
	}
	return raid.DiskStatus{}, false
}

func (w *world) anyOffline(paths []string) bool {
	return slices.ContainsFunc(disksIn(w.status(), raid.Faulted, raid.Missing), func(path string) bool { return slices.Contains(paths, path) })
}

// calm tells whether the array knows of all that is wrong with it, and has room.
func (w *world) calm() bool {
	restless := func(f *fault) bool { return f.flaps || f.refuses != "" }
	return !w.hidesFaults() && !w.storesAreFull() && !slices.ContainsFunc(slices.Collect(maps.Values(w.faults)), restless)
}

// resetController drops several disks for three seconds, however many the array can
// lose. They must be back in service at once, however often that happens.
func (w *world) resetController() {
	online := disksIn(w.status(), raid.Online)
	if !w.calm() || len(online) < 2 {
		return
	}
	gone := pickSome(w.rng, online, 2+w.rng.IntN(len(online)-1))
	for range 1 + w.rng.IntN(4) {
		w.say("the controller of %v resets", gone)
		w.stats.add("controller resets")
		w.outage = true
		for _, path := range gone {
			w.faults[path].dead = true
		}
		for range 3 {
			w.step(pick(w.rng, []func(){w.writeSomething, w.readSomething, w.fsync, w.changeNames}))
			w.step(func() { w.tick(time.Second) })
		}
		limit := 3 * time.Second
		if w.array.Writable() == nil { // a disk that has failed by itself before may be made to wait
			limit = 10 * time.Minute
		}
		for _, path := range gone {
			w.plugIn(path, w.Disks[path].PowerCut(w.rng))
		}
		w.pass(limit, time.Second, func() bool { return w.anyOffline(gone) })
		if w.anyOffline(gone) {
			violate("%v after a controller reset, its disks are not back: %q", limit, w.status().Problems)
		}
		w.step(func() { w.tick(time.Second) })
		w.outage = false
		w.step(w.fsync)
	}
}

// goAwayIdle has disks go for a while, intact, when there is cleaning to do and nobody
// writes. Once they are back, the array must bear the loss of as many others as before.
func (w *world) goAwayIdle() {
	w.thin(8)
	w.fsync()
	s := w.status()
	steady := slices.DeleteFunc(disksIn(s, raid.Online), func(path string) bool { return w.blameable[path] })
	// The metadata needs all its mirrors on the others.
	most := min(s.CanLose, len(staying(s))-s.Parity-1, len(steady))
	if !w.calm() || s.State != raid.Healthy || most < 1 || len(s.Notes) > 0 {
		return
	}
	away := pickSome(w.rng, steady, 1+w.rng.IntN(most))
	w.say("%v go away", away)
	w.stats.add("idle absences")
	w.step(func() {
		for _, path := range away {
			w.faults[path].dead = true
		}
	})
	w.pass(15*time.Second, 3*time.Second, func() bool { return true })
	others := slices.DeleteFunc(disksIn(s, raid.Online), func(path string) bool { return slices.Contains(away, path) })
	w.survives(without(w.PowerCut(), pickSome(w.rng, others, s.CanLose)...), w.acked)
	for _, path := range away {
		w.plugIn(path, w.Disks[path].PowerCut(w.rng))
	}
}

// outlastRefusal waits on a disk that reads but cannot write or sync. However often
// it seems to return, a spare must take its place in about the time allowed.
func (w *world) outlastRefusal() {
	for _, path := range disksIn(w.status(), raid.Faulted) {
		if w.faults[path].refuses == "" || w.storesAreFull() {
			continue
		}
		w.say("wait for a spare to replace %s", path)
		waiting := func() bool {
			d, member := w.disk(path)
			return member && !d.Leaving && len(disksIn(w.status(), raid.Spare)) > 0
		}
		if waiting() {
			w.stats.add("waits for a spare to replace a disk that cannot write")
		}
		w.pass(spareDelay+30*time.Second, 2*time.Second, waiting)
		if waiting() {
			violate("%s cannot write, and the spare is still unused", path)
		}
	}
}

// setClock moves the calendar by years, either way, or puts it right.
func (w *world) setClock() {
	const year = 365 * 24 * time.Hour
	w.Host.Script.Skew = pick(w.rng, []time.Duration{0, time.Hour, -time.Hour, 10 * year, -10 * year})
	w.say("the clock is out by %v", w.Host.Script.Skew)
	w.stats.add("clock jumps")
}

// pauseSoon stops the server for minutes, in the middle of a call to a disk.
func (w *world) pauseSoon() { w.pauseAfter = 1 + w.rng.IntN(30) }
