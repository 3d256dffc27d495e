package simulator

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"sxfs/fs/internal/core"
	"sxfs/raid"
	"sxfs/raid/raidtest"
)

// scenarios are the histories that are too rare to leave to chance.
var scenarios = []struct {
	name   string
	layout layout
	play   func(*world)
}{
	{"a record that reached only one mirror, which then dies", layout{disks: 6}, recordOnOneMirror},
	{"a mirror replaced, then returning as the others die", layout{disks: 7, width: 5}, mirrorReturns},
	{"a label that reached one disk", layout{disks: 6}, labelOnOneDisk},
	{"two halves of a 2+2 array written apart", layout{disks: 4}, halvesApart},
	{"an fsync while a full stripe is still in flight", layout{disks: 6}, fsyncWithStripeInFlight},
	{"the cleaner racing an overwrite", layout{disks: 6}, cleanerRacesOverwrite},
	{"a checkpoint, a repair and a rebuild, cut everywhere", layout{disks: 4}, maintenance},
	{"a repair by a read, and then any two disks gone", layout{disks: 7}, repairByARead},
	{"a mirror of the journal removed, cut everywhere", layout{disks: 4, width: 3, parity: 1}, mirrorRemoved},
	{"more than m disks fail, and come back", layout{disks: 6}, tooManyFailAndReturn},
	{"a bad patch that covers most of a disk", layout{disks: 6, megabytes: 256}, longBadPatch},
	{"a bad patch on a survivor, in a rebuild", layout{disks: 4, parity: 1, megabytes: 256}, patchInARebuild},
	{"a disk that reads but cannot write, and a spare", layout{disks: 6, spares: 1}, diskThatCannotWrite},
	{"two disks away while there is cleaning to do", layout{disks: 6, crowded: true}, awayWhileIdle},
	{"a full array that loses a disk", layout{disks: 7, width: 6, crowded: true}, fullAndDegraded},
}

func TestScenarios(t *testing.T) {
	for _, s := range scenarios {
		t.Run(s.name, func(t *testing.T) {
			t.Parallel()
			if err := attempt(1, s.layout, config{stats: new(stats)}, s.play); err != nil {
				t.Fatal(err)
			}
		})
	}
}

// newFile makes a file of some bytes, and does not sync it.
func (w *world) newFile(size int) core.Ino {
	ino := w.make(name{1, fmt.Sprint("file", len(w.model().names))}, syscall.S_IFREG).Ino
	w.write(ino, 0, size)
	return ino
}

// cutEverywhere does something with a power cut before each change to a disk.
func (w *world) cutEverywhere(do func()) {
	w.cutEvery = 1
	w.step(do)
	w.cutEvery = 0
}

// cutAfterFirstSync does something, and returns what a power cut leaves once one
// disk has synced and before another is written to, with that disk's path.
func (w *world) cutAfterFirstSync(m *raidtest.Machine, do func()) (after *raidtest.Machine, synced string) {
	for path, d := range m.Disks {
		d.SetHook(func(op raidtest.Op, _, _ int64) error {
			if op == "sync" && synced == "" {
				synced = path
			} else if op == "write" && synced != "" && path != synced && after == nil {
				after = m.PowerCut()
			}
			return nil
		})
	}
	do()
	return after, synced
}

func without(m *raidtest.Machine, paths ...string) *raidtest.Machine {
	m = m.Copy()
	maps.DeleteFunc(m.Disks, func(path string, _ *raidtest.Disk) bool { return slices.Contains(paths, path) })
	return m
}

// survives mounts a machine, which must hold the state from or a later one.
func (w *world) survives(m *raidtest.Machine, from int) {
	w.watchSyncs(m)
	mounted, err := w.mountOn(m)
	must(err, "mount")
	defer mounted.discard()
	w.identify(mounted, from)
	mounted.check()
}

// survivesAnyPair is survives without a disk and each other in turn.
func (w *world) survivesAnyPair(m *raidtest.Machine, path string, from int) {
	for _, other := range m.Paths() {
		w.survives(without(m, path, other), from)
	}
}

func recordOnOneMirror(w *world) {
	w.newFile(5000)
	w.fsync()
	before := w.acked
	w.newFile(5000)
	m, mirror := w.cutAfterFirstSync(w.Machine, w.fsync)
	var cuts []*raidtest.Machine
	for _, d := range m.Disks {
		d.SetHook(func(op raidtest.Op, _, _ int64) error {
			for i := 0; op == "sync" && i < 3; i++ {
				cuts = append(cuts, m.PowerCut())
			}
			return nil
		})
	}
	w.boot(m) // which adopts the record
	for _, c := range cuts {
		w.survives(without(c, mirror, pick(w.rng, c.Paths())), before)
	}
	w.survivesAnyPair(w.PowerCut(), mirror, w.acked)
}

// mirrors returns the disks that an fsync writes to.
func (w *world) mirrors() (paths []string) {
	before := map[string]int{}
	for path, f := range w.faults {
		before[path] = len(f.written)
	}
	w.newFile(10)
	w.fsync()
	return slices.DeleteFunc(w.Paths(), func(path string) bool { return len(w.faults[path].written) == before[path] })
}

func mirrorReturns(w *world) {
	w.newFile(200_000)
	w.fsync()
	old := w.mirrors()
	if len(old) != 3 {
		violate("the journal is on %v", old)
	}
	w.faults[old[0]].dead = true
	w.cutEverywhere(func() { w.newFile(5000); w.fsync() })
	w.rebuild()
	w.newFile(5000)
	w.fsync()
	w.survives(without(w.PowerCut(), old[1:]...), w.acked)
}

func labelOnOneDisk(w *world) {
	w.newFile(200_000)
	w.fsync()
	must(errors.Join(w.fs.Close(), w.array.Close()), "unmount")
	first := w.PowerCut()
	w.mount = nil
	m, ahead := w.cutAfterFirstSync(first, func() {
		mounted, err := w.mountOn(first)
		must(err, "mount")
		mounted.discard()
	})
	w.survives(m.Copy(), w.acked)
	w.boot(without(m, ahead))
	w.newFile(200_000)
	w.fsync()
	next := w.PowerCut()
	next.Disks[ahead] = m.Disks[ahead]
	w.boot(next)
	w.step(w.recover)
}

func halvesApart(w *world) {
	w.newFile(100_000)
	w.fsync()
	start, paths, common := w.PowerCut(), w.Paths(), w.acked
	both, states := start.Copy(), map[int]int{}
	for half := range 2 {
		w.history = append(w.history, w.history[common])
		w.boot(without(start, paths[2*half:][:2]...))
		w.newFile(50_000 + half)
		w.fsync()
		maps.Copy(both.Disks, w.PowerCut().Disks)
		states[half], w.acked = w.acked, common
	}
	for _, d := range both.Disks {
		d.SetHook(func(op raidtest.Op, _, _ int64) error {
			if changes(op) {
				violate("a disk of a forked array was changed")
			}
			return nil
		})
	}
	if _, err := w.mountOn(both); err == nil || !strings.Contains(err.Error(), "written apart") {
		violate("both halves together: %v", err)
	}
	for half := range 2 {
		w.survives(without(both, paths[2*half:][:2]...), states[half])
	}
}

func fsyncWithStripeInFlight(w *world) {
	w.newFile(130_000) // more than a stripe, whose writing has not begun
	w.cutEverywhere(w.fsync)
	w.survivesAnyPair(w.PowerCut(), w.Paths()[0], w.acked)
}

func cleanerRacesOverwrite(w *world) {
	ino := w.newFile(280_000)
	for offset := 0; offset < 270_000; offset += 12_288 {
		w.write(ino, offset, 8192)
	}
	w.fsync()
	w.during = func() { w.write(ino, 8000, 13_000) }
	w.cutEvery = 2
	w.step(func() {
		more, err := w.array.Reclaim()
		if must(err, "clean"); !more || w.during != nil {
			violate("the cleaner did not run")
		}
		w.fsync()
	})
	w.identify(w.mount, w.acked)
}

func maintenance(w *world) {
	w.newFile(100_000)
	for range 70 { // until the journal is due for a checkpoint
		w.write(2, 0, 10)
		w.fsync()
	}
	w.cutEverywhere(func() {
		for range 8 {
			w.Tick(time.Second)
		}
	})
	path := w.Paths()[0]
	w.damageStrips(path, 1)
	w.tainted[path] = true
	w.cutEverywhere(w.scrub)
	w.faults[path].dead = true
	w.cutEverywhere(w.rebuild)
	w.survivesAnyPair(w.PowerCut(), w.Paths()[1], w.acked)
	for _, step := range []string{"checkpoint", "repair", "rebuild"} {
		if w.stats.get("cuts during "+step) == 0 {
			violate("the power was never cut during a %s", step)
		}
	}
}

func repairByARead(w *world) {
	w.newFile(130_000)
	w.fsync()
	mirrors := w.mirrors()
	w.damageStrips(slices.DeleteFunc(w.Paths(), func(path string) bool { return slices.Contains(mirrors, path) })[0], 1)
	w.identify(w.mount, w.acked)
	w.fsync()
	for _, path := range w.Paths()[:3] {
		w.survivesAnyPair(w.PowerCut(), path, w.acked)
	}
}

func mirrorRemoved(w *world) {
	w.newFile(60_000)
	w.fsync()
	mirrors := w.mirrors()
	var cuts []*raidtest.Machine
	for _, d := range w.Disks {
		d.SetHook(func(op raidtest.Op, _, _ int64) error {
			if op == "sync" {
				cuts = append(cuts, w.PowerCut())
			}
			return nil
		})
	}
	_, err := w.array.RemoveDisk(context.Background(), mirrors[0], nil)
	must(err, "remove")
	for _, c := range cuts {
		w.survives(without(c, mirrors[1]), w.acked)
	}
}

func tooManyFailAndReturn(w *world) {
	ino := w.newFile(200_000)
	w.fsync()
	w.write(ino, 0, 150_000)
	gone := w.Paths()[:3]
	for _, path := range gone {
		w.faults[path].dead = true
	}
	if err := w.fs.Sync(); !errors.Is(err, raid.ErrTooFewDisks) {
		violate("fsync with three disks gone: %v", err)
	}
	if _, err := w.array.Scrub(context.Background(), nil); !errors.Is(err, raid.ErrTooFewDisks) {
		violate("scrub with three disks gone: %v", err)
	}
	w.survives(w.PowerCut(), w.acked)
	for _, path := range gone {
		w.plugIn(path, w.Disks[path].PowerCut(w.rng))
	}
	for range 8 {
		w.Tick(2 * time.Second)
	}
	if s := w.status(); s.State != raid.Healthy {
		violate("with the disks back, the array is %s: %q", s.State, s.Problems)
	}
	w.survivesAnyPair(w.PowerCut(), gone[0], len(w.history)-1)
}
