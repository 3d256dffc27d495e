package simulator

import (
	"cmp"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"time"

	"sxfs/fs/internal/core"
	"sxfs/raid"
	"sxfs/raid/raidtest"
)

// A violation is a broken promise. It is raised by a panic, which ends the run.
type violation string

func (v violation) Error() string { return string(v) }

func violate(format string, args ...any) { panic(violation(fmt.Sprintf(format, args...))) }

func must(err error, doing string) {
	if err != nil {
		violate("%s: %v", doing, err)
	}
}

type layout struct {
	disks, width, parity, spares, wordSize int
	code                                   string
	crowded                                bool // its disks are small, so that it is soon full
	encrypted, compressed                  bool
	snapshots                              bool  // some are taken
	megabytes                              int64 // of each disk, unless that is left to chance
}

// A mount is an open filesystem on a machine.
type mount struct {
	*raidtest.Machine
	array *raid.Array
	fs    *core.FS
}

const spareDelay, diskTimeout = time.Minute, 30 * time.Second

// key is nil unless the array is encrypted.
func (l layout) key() *raid.Key {
	if !l.encrypted {
		return nil
	}
	return &raid.Key{1}
}

func (w *world) mountOn(m *raidtest.Machine) (*mount, error) {
	array, err := raid.Open(m.Paths(), raid.Options{
		Host: m.Host, SpareDelay: spareDelay, DiskTimeout: diskTimeout, ScrubInterval: time.Hour, ScrubRate: 1 << 20,
		Expected: func(string) bool { return true }, Key: w.layout.key(),
	})
	if err != nil {
		return nil, err
	}
	fs, err := core.New(array, core.Options{Clock: m.Host.Date})
	must(err, "start the filesystem")
	return &mount{m, array, fs}, nil
}

// discard frees a mount's memory. What it then does to its disks no longer matters.
func (m *mount) discard() {
	for _, d := range m.Disks {
		d.SetHook(func(raidtest.Op, int64, int64) error { return errUnplugged })
	}
	_, _ = m.fs.Close(), m.array.Close()
}

func (m *mount) status() raid.Status {
	s, err := m.array.Status()
	must(err, "status")
	return s
}

func (m *mount) check() {
	report, err := m.array.Check()
	if must(err, "check"); len(report.Problems) > 0 {
		violate("check: %q", report.Problems)
	}
}

func disksIn(s raid.Status, states ...raid.DiskState) (paths []string) {
	for _, d := range s.Disks {
		if slices.Contains(states, d.State) {
			paths = append(paths, d.Path)
		}
	}
	return paths
}

// A world is one run: a filesystem, all that was done to it, and its faults.
type world struct {
	*mount
	config
	rng    *rand.Rand
	layout layout
	named  int // disks so far
	// leastParity is that of any stripe that the array may have.
	leastParity int

	history []model // after each operation
	acked   int     // the first state in it that a crash may leave

	faults map[string]*fault // by path
	shelf  map[string]*raidtest.Disk
	// tainted are the disks that may hold damage that the array does not know of.
	tainted map[string]bool
	patches map[string][]*patch
	// blameable are the disks that have given the array a reason to fail them, since it was mounted.
	blameable   map[string]bool
	lostADisk   bool // in the step under way
	failedReads int  // likewise, by passing faults
	outage      bool // more disks may be gone than the array can lose
	pauseAfter  int  // so many calls to disks, the server is paused
	fillers     int  // the files that fill has made

	known    sectors // those that the array had failed to read when the step began
	cuts     []cut   // taken during the step under way
	cutEvery int     // one in so many disk operations
	during   func()
}

// config is what a run shares with others.
type config struct {
	stats *stats
	// omit names a sync to leave out.
	omit string
	// quick has the power cuts counted, but not verified.
	quick bool
	// trace, if set, is told of each step.
	trace func(format string, args ...any)
}

func newWorld(seed uint64, l layout, c config) *world {
	w := &world{
		config: c, rng: rand.New(rand.NewPCG(seed, 3)), layout: l, history: []model{emptyModel()},
		faults: map[string]*fault{}, shelf: map[string]*raidtest.Disk{}, tainted: map[string]bool{}, patches: map[string][]*patch{},
	}
	m := raidtest.NewMachine(seed, true)
	m.DiskSize = w.someDiskSize()
	if c.trace != nil {
		m.Host.Log = slog.New(slog.NewTextHandler(traceWriter(c.trace), nil))
	}
	paths := w.newPaths(l.disks + l.spares)
	_, err := raid.Create(paths[:l.disks], raid.CreateOptions{
		Width: l.width, Parity: l.parity, Code: l.code, WordSize: l.wordSize, Spares: paths[l.disks:], Host: m.Host,
		Key: l.key(), Compression: l.compression(),
	})
	must(err, "create")
	w.boot(m)
	w.leastParity = w.status().Parity
	return w
}

func (w *world) someDiskSize() int64 {
	if w.layout.crowded {
		return cmp.Or(w.layout.megabytes, 64+w.rng.Int64N(8)) << 20
	}
	return cmp.Or(w.layout.megabytes, 64+w.rng.Int64N(64)) << 20
}

type traceWriter func(string, ...any)

func (t traceWriter) Write(p []byte) (int, error) { t("    %s", p[:len(p)-1]); return len(p), nil }

func (w *world) say(format string, args ...any) {
	if w.trace != nil {
		w.trace(format, args...)
	}
}

func (w *world) newPaths(count int) (paths []string) {
	for range count {
		paths, w.named = append(paths, fmt.Sprintf("/d%02d", w.named)), w.named+1
	}
	return paths
}

func (w *world) model() model { return w.history[len(w.history)-1] }

// boot mounts a machine in place of the one before, and takes up from the state
// that it finds.
func (w *world) boot(m *raidtest.Machine) {
	if w.mount != nil {
		w.discard()
	}
	w.watchSyncs(m)
	w.faults, w.blameable, w.mount = map[string]*fault{}, map[string]bool{}, nil
	for path, d := range m.Disks {
		d.SetHook(func(op raidtest.Op, offset, length int64) error { return w.touchPatches(m, path, op, offset, length) })
	}
	next, err := w.mountOn(m)
	must(err, "mount")
	w.mount = next
	// The state that a mount adopts is from then on as good as acknowledged.
	w.history = append(w.history, w.history[w.identify(next, w.acked)])
	w.acked = len(w.history) - 1
	for _, path := range m.Paths() {
		w.plugIn(path, m.Disks[path])
	}
}

// identify finds what a filesystem holds in the history, from a state on.
func (w *world) identify(m *mount, from int) int {
	found, unreadable, err := observe(m.fs)
	must(err, "list the files")
	must(unreadable, "read the files")
	for i := len(w.history) - 1; i >= 0; i-- {
		if w.history[i].matches(found) && i < from {
			violate("acknowledged changes are lost: found state %d, not %d or later", i, from)
		} else if w.history[i].matches(found) {
			return i
		}
	}
	violate("the files are not as they were after any operation")
	return 0
}

// margin is how many more disks may go, counting those with hidden faults as gone.
func (w *world) margin() int { return w.marginBeside(w.isFaulty) }

func (w *world) marginBeside(faulty func(path string) bool) int {
	s := w.status()
	for _, path := range disksIn(s, raid.Faulted) {
		if !w.blameable[path] {
			violate("%s was failed, although it can do its job", path)
		}
	}
	if w.outage {
		return 0
	}
	if s.State == raid.Failed {
		violate("the array has failed: %q", s.Problems)
	}
	if s.State == raid.Healthy && s.CanLose < w.leastParity {
		violate("the array is healthy, and can lose only %d", s.CanLose)
	}
	hidden := 0
	for _, path := range disksIn(s, raid.Online, raid.Spare) {
		if faulty(path) {
			hidden++
		}
	}
	return max(0, s.CanLose-hidden)
}

// step does something, and then verifies the power cuts that were taken meanwhile.
//
// A bad patch is no excuse there. In a cut, the sectors that the array has not met yet
// can be read, and those that it has met cannot: can_lose must allow for those.
func (w *world) step(do func()) {
	before, online := w.marginBeside(w.isUnreliable), disksIn(w.status(), raid.Online, raid.Spare)
	outer := w.cuts
	w.cuts, w.known, w.lostADisk, w.failedReads = nil, w.seenSectors(), false, 0
	do()
	margin := min(before, w.marginBeside(w.isUnreliable))
	cuts := w.cuts
	w.cuts = outer
	for _, c := range cuts {
		w.verify(c, margin, online)
	}
}

func pick[T any](rng *rand.Rand, items []T) T { return items[rng.IntN(len(items))] }

func pickSome[T any](rng *rand.Rand, items []T, count int) []T {
	items = slices.Clone(items)
	rng.Shuffle(len(items), func(i, j int) { items[i], items[j] = items[j], items[i] })
	return items[:min(count, len(items))]
}
