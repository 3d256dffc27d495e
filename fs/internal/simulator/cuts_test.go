package simulator

import (
	"fmt"
	"maps"
	"runtime"
	"slices"
	"strings"
	"sync"

	"sxfs/raid"
	"sxfs/raid/raidtest"
)

// A cut is a machine as a power cut left it.
type cut struct {
	machine *raidtest.Machine
	acked   int
	during  string
	tainted bool // some disk has hidden damage
	bad     sectors
}

func (w *world) cutNow(m *raidtest.Machine, during string) {
	tainted := slices.ContainsFunc(m.Paths(), func(path string) bool { return w.tainted[path] })
	w.cuts = append(w.cuts, cut{m.PowerCut(), w.acked, during, tainted, w.stillBad(w.known)})
}

// steps name what the array was doing by a function on the stack, the most telling first.
var steps = [][2]string{
	{"raid.Open", "recovery"},
	{"(*Manager).Create", "taking a snapshot"},
	{"(*Manager).Delete", "deleting a snapshot"},
	{"(*Manager).AwaitRoom", "purging"},
	{"(*Runner).reshape", "reshape"},
	{"(*Runner).drain", "removal"},
	{"(*Mover).levelBy", "balancing"},
	{"(*Mover).moveIf", "cleaning"},
	{"(*Runner).restore", "rebuild"},
	{"(*Stripe).Examine", "repair"},
	{"Checkpoint", "checkpoint"},
	{"writeLabels", "label update"},
	{"commitOnce", "commit"},
	{"buffer.(*Stripe).write", "stripe write"},
}

func callers() (frames []runtime.Frame) {
	var pcs [96]uintptr
	iterator := runtime.CallersFrames(pcs[:runtime.Callers(3, pcs[:])])
	for more := true; more; {
		var frame runtime.Frame
		frame, more = iterator.Next()
		frames = append(frames, frame)
	}
	return frames
}

func within(function string) bool { return hasFunction(callers(), function) }

func hasFunction(frames []runtime.Frame, function string) bool {
	return slices.ContainsFunc(frames, func(f runtime.Frame) bool { return strings.Contains(f.Function, function) })
}

func currentStep() string {
	frames := callers()
	for _, step := range steps {
		if hasFunction(frames, step[0]) {
			return step[1]
		}
	}
	return "other"
}

func changes(op raidtest.Op) bool { return op == "write" || op == "sync" || op == "discard" }

// verify mounts what a cut left, less a number of the disks that were online.
// Sometimes the power fails again during that recovery.
func (w *world) verify(c cut, margin int, online []string) {
	w.say("  a power cut during %s, margin %d", c.during, margin)
	w.stats.add("cuts during " + c.during)
	if w.stats.add("power cuts"); w.quick {
		return
	}
	for _, path := range c.machine.Paths() {
		if slices.Contains(online, path) || !w.shelved(path) || w.outage || w.rng.IntN(2) != 0 {
			continue
		}
		// A recovery gives a replaced disk its place back. Losing it again is then a new loss.
		if c.during == "recovery" && w.replaced(path) {
			if margin == 0 {
				continue
			}
			margin--
		}
		delete(c.machine.Disks, path)
	}
	// If the power fails again, the disks go after that, so the recovery has had them.
	var again []cut
	cutAgain := c.during != "recovery" && w.rng.IntN(4) == 0
	if !cutAgain {
		gone := pickSome(w.rng, online, margin)
		w.say("  without %v", gone)
		maps.DeleteFunc(c.machine.Disks, func(path string, _ *raidtest.Disk) bool { return slices.Contains(gone, path) })
	}
	for path, d := range c.machine.Disks {
		d.SetHook(func(op raidtest.Op, offset, length int64) error {
			if cutAgain && changes(op) && w.rng.IntN(5*len(c.machine.Disks)) == 0 {
				again = append(again, cut{c.machine.PowerCut(), c.acked, "recovery", c.tainted, c.bad.clone()})
			}
			return c.bad.touch(path, op, offset, length)
		})
	}
	w.watchSyncs(c.machine)
	m, err := w.mountOn(c.machine)
	must(err, "mount after a power cut during "+c.during)
	defer m.discard()
	cutAgain = false
	state := w.identify(m, c.acked)
	m.check()
	for _, c := range again {
		w.verify(c, margin, online)
	}
	// What a mount has shown does not go away again, and its can_lose is true too.
	if s := m.status(); w.rng.IntN(8) == 0 && c.during != "recovery" && !c.tainted {
		first := slices.IndexFunc(w.history, w.history[state].matches)
		w.verify(cut{m.PowerCut(), first, "recovery", false, nil}, s.CanLose, disksIn(s, raid.Online))
	}
}

// replaced tells whether another disk has joined for one.
func (w *world) replaced(path string) bool {
	d, member := w.disk(path)
	return !member || d.Leaving
}

// shelved tells whether a disk is one that the array has to do without.
func (w *world) shelved(path string) bool {
	f := w.faults[path]
	return f != nil && (f.dead || f.flaps || f.refuses != "")
}

// watchSyncs notes where a machine's syncs come from, and leaves out those of one place.
func (w *world) watchSyncs(m *raidtest.Machine) {
	if w.omit == "" {
		return
	}
	m.Host.Script.OmitSync = func() bool {
		site := syncSite()
		w.stats.add("syncs in " + site)
		return site == w.omit
	}
}

// syncSite names the function that asks for a sync.
func syncSite() string {
	frames := slices.DeleteFunc(callers(), func(f runtime.Frame) bool {
		return strings.Contains(f.Function, "/pool.") || strings.Contains(f.Function, "/simulator.") || strings.Contains(f.Function, "/host.") || strings.HasSuffix(f.Function, "label.writeRound")
	})
	site, _, _ := strings.Cut(frames[0].Function[strings.LastIndex(frames[0].Function, "/")+1:], ".func")
	if site == "label.Write" { // which has two
		return fmt.Sprint(site, ":", frames[0].Line)
	}
	return site
}

// stats count what happened in some runs.
type stats struct {
	mu     sync.Mutex
	counts map[string]int
}

func (s *stats) add(what string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.counts == nil {
		s.counts = map[string]int{}
	}
	s.counts[what]++
}

func (s *stats) get(what string) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.counts[what]
}

func (s *stats) String() string {
	var b strings.Builder
	for _, what := range slices.Sorted(maps.Keys(s.counts)) {
		fmt.Fprintf(&b, "\n%8d %s", s.counts[what], what)
	}
	return b.String()
}
