package simulator

import (
	"errors"
	"maps"
	"slices"
	"syscall"
	"time"

	"sxfs/raid"
	"sxfs/raid/raidtest"
)

var errUnplugged = errors.New("the disk is unplugged")

// A fault is what is wrong, or about to go wrong, with one disk.
type fault struct {
	dead bool
	// After so many more calls of a kind, one fails, and the disk dies unless it was a read.
	failing raidtest.Op
	after   int
	// hangs has that call take too long instead, and then succeed.
	hangs bool
	// refuses is the kind of call, a write or a sync, that always fails.
	refuses raidtest.Op
	// flaps has the disk die and come back, again and again.
	flaps bool
	// overdrawn marks one that flaps although other disks' refusals may have used up the parity.
	overdrawn bool
	// After so many more writes, one is lost or, if astray, lands elsewhere.
	lying  int
	astray bool
	// full has allocations fail, and writes too if the store copies on write.
	full, copiesOnWrite bool

	written []int64 // the offsets of blocks, to aim damage at
}

func (f *fault) looming() bool {
	return f != nil && (f.failing != "" || f.dead || f.flaps || f.refuses != "")
}

// plugIn puts a disk into the machine, under the world's eye.
func (w *world) plugIn(path string, d *raidtest.Disk) {
	f := &fault{}
	if old := w.faults[path]; old != nil {
		f.written = old.written
	}
	w.faults[path], w.Disks[path] = f, d
	machine := w.Machine
	d.SetHook(func(op raidtest.Op, offset, length int64) error {
		if changes(op) && w.cutEvery > 0 && w.rng.IntN(w.cutEvery) == 0 {
			w.cutNow(machine, currentStep())
		}
		if during := w.during; during != nil && op == "write" && within("(*Mover).cleanStep") && !within("commitOnce") {
			w.during = nil
			during()
		}
		if w.pauseAfter--; w.pauseAfter == 0 {
			w.say("  the server is paused")
			w.stats.add("pauses")
			machine.Pause(10 * time.Minute)
		}
		if err := w.breakDown(machine, f, op); err != nil {
			w.blameable[path], w.lostADisk = true, true
			if errors.Is(err, errLate) {
				return w.touchPatches(machine, path, op, offset, length)
			}
			return err
		}
		if err := w.misbehave(f, op, offset, length); err != nil {
			if op == "read" && offset/raidtest.SlotSize == secondLabel && len(w.patches[path]) > 0 {
				w.blameable[path], w.lostADisk = true, true // the first copy may be in a patch
			}
			return err
		}
		return w.touchPatches(machine, path, op, offset, length)
	})
}

// errLate means that a call goes through, after the array has given up on it.
var errLate = errors.New("too late")

// breakDown returns the error, if any, for which the array may fail a disk.
func (w *world) breakDown(m *raidtest.Machine, f *fault, op raidtest.Op) error {
	due := false
	if op == f.failing && op != "read" {
		f.after--
		due = f.after < 0
	}
	switch {
	case f.dead:
		return errUnplugged
	case due && f.hangs:
		w.stats.add("calls that hung")
		f.failing = ""
		m.Stall(diskTimeout + 5*time.Second)
		return errLate
	case due:
		w.stats.add("errors on " + string(op))
		f.failing, f.dead = "", true
		return syscall.EIO
	case op == f.refuses:
		w.stats.add("refusals to " + string(op))
		return syscall.EIO
	}
	return nil
}

// misbehave does what a disk may do wrong and yet stay in the array.
func (w *world) misbehave(f *fault, op raidtest.Op, offset, length int64) error {
	if op == "read" && f.failing == op {
		if f.after--; f.after < 0 {
			w.stats.add("errors on read")
			f.failing, w.failedReads = "", w.failedReads+1
			return syscall.EIO
		}
	}
	switch {
	case f.full && (op == "allocate" || op == "write" && f.copiesOnWrite):
		w.stats.add("calls that found the backing store full")
		return syscall.ENOSPC
	case op != "write":
		return nil
	}
	f.written = append(f.written, offset+w.rng.Int64N(length))
	if f.lying--; f.lying != 0 {
		return nil
	}
	if !f.astray {
		w.stats.add("lost writes")
		return raidtest.Misdirect(-1)
	}
	w.stats.add("misplaced writes")
	return raidtest.Misdirect(pick(w.rng, f.written) / raidtest.SlotSize * raidtest.SlotSize)
}

// injectFault does one disk some harm, if the array should be able to bear it.
func (w *world) injectFault() {
	online := disksIn(w.status(), raid.Online)
	path := pick(w.rng, online)
	f := w.faults[path]
	if w.margin() == 0 && !w.tainted[path] && !w.hidesPatch(path) || f.looming() || w.refusesWrites() {
		return
	}
	switch kind := w.rng.IntN(14); kind {
	case 0:
		w.say("unplug %s", path)
		w.stats.add("disks removed")
		f.dead = true
	case 1, 2, 3:
		f.failing, f.after = []raidtest.Op{"read", "write", "sync"}[kind-1], w.rng.IntN(8)
		f.hangs = kind > 1 && w.rng.IntN(3) == 0
		w.say("a %s of %s will fail; by hanging: %v", f.failing, path, f.hangs)
	case 8, 9, 10:
		w.scratch(path)
	case 11, 12:
		f.refuses = []raidtest.Op{"write", "sync"}[kind-11]
		w.say("%s refuses to %s", path, f.refuses)
	case 13:
		w.say("%s flaps", path)
		f.flaps = true
	case 4, 5:
		w.say("a write to %s will go wrong", path)
		f.lying, f.astray, w.tainted[path] = 1+w.rng.IntN(8), kind == 5, true
	case 6:
		w.say("damage strips on %s", path)
		w.damageStrips(path, 4)
		w.tainted[path] = true
	default:
		w.say("flip bits on %s", path)
		w.flipBits(w.Disks[path], f, 1+w.rng.IntN(8))
		w.tainted[path] = true
	}
}

func (w *world) flipBits(d *raidtest.Disk, f *fault, count int) {
	for _, offset := range pickSome(w.rng, f.written[max(0, len(f.written)-40):], count) {
		w.stats.add("flipped bits")
		d.Flip(offset)
	}
}

// damageStrips flips a bit in the header or first block of one in so many strips of a disk.
func (w *world) damageStrips(path string, oneIn int) {
	d, block := w.Disks[path].Clone(), raidtest.Buffer(raidtest.BlockSize)
	for offset := int64(0); offset+raidtest.SlotSize <= 64<<20; offset += raidtest.SlotSize {
		if must(d.Read(block, offset), "read a slot"); string(block[:8]) == "SXFSSTRP" && w.rng.IntN(oneIn) == 0 {
			w.stats.add("flipped bits")
			w.Disks[path].Flip(offset + w.rng.Int64N(2*raidtest.BlockSize))
		}
	}
}

// plugBack returns a dead disk, which has lost power meanwhile.
func (w *world) plugBack() {
	for _, path := range w.Paths() {
		if w.shelved(path) && slices.Contains(disksIn(w.status(), raid.Faulted, raid.Missing), path) {
			w.say("plug %s back in", path)
			w.stats.add("disks that returned")
			w.plugIn(path, w.Disks[path].PowerCut(w.rng))
			return
		}
	}
}

// fillOrFree has another program fill the backing stores, or free them again.
func (w *world) fillOrFree() {
	// Strips that are refused may use up all the parity, so nothing else may be wrong.
	full, copiesOnWrite := w.rng.IntN(3) == 0, w.rng.IntN(2) == 0 && !w.hidesFaults()
	w.say("backing stores full: %v, copying on write: %v", full, copiesOnWrite)
	for _, path := range w.Paths() {
		f := w.faults[path]
		f.full, f.copiesOnWrite = full && w.rng.IntN(4) > 0, copiesOnWrite
		f.overdrawn = f.overdrawn || f.flaps && full && copiesOnWrite // it is away just now
	}
}

func (w *world) hidesFaults() bool {
	return slices.ContainsFunc(disksIn(w.status(), raid.Online, raid.Spare), w.isFaulty)
}

func (w *world) isFaulty(path string) bool { return w.isUnreliable(path) || w.hidesPatch(path) }

func (w *world) isUnreliable(path string) bool { return w.tainted[path] || w.faults[path].looming() }

func (w *world) refusesWrites() bool {
	return slices.ContainsFunc(slices.Collect(maps.Values(w.faults)), func(f *fault) bool { return f.full && f.copiesOnWrite })
}

func (w *world) storesAreFull() bool {
	return slices.ContainsFunc(slices.Collect(maps.Values(w.faults)), func(f *fault) bool { return f.full })
}

// restart stops the machine, in good order or not, and mounts it again. Disks that
// were dead may be back, and one may have been restored from an old copy.
func (w *world) restart() {
	margin, online := w.margin(), disksIn(w.status(), raid.Online)
	var next *raidtest.Machine
	switch w.rng.IntN(3) {
	case 0:
		w.say("unmount")
		m := w.mount
		err := errors.Join(m.fs.Close(), m.array.Close())
		if w.mount = nil; err == nil {
			w.acked = len(w.history) - 1
		} else if !errors.Is(err, syscall.ENOSPC) || !w.storesAreFull() {
			violate("unmount: %v", err)
		} else {
			w.forgetUnrecorded()
		}
		next = m.PowerCut()
	case 1:
		w.say("kill the process")
		w.forgetUnrecorded()
		next = w.Copy()
	default:
		w.say("cut the power")
		w.stats.add("power cuts")
		w.forgetUnrecorded()
		next = w.PowerCut()
	}
	stayDead := map[string]*raidtest.Disk{}
	for _, path := range next.Paths() {
		if w.faults[path].dead && w.rng.IntN(2) == 0 {
			stayDead[path] = next.Disks[path]
			delete(next.Disks, path)
		}
	}
	path := pick(w.rng, online)
	if old := w.shelf[path]; old != nil && margin > 0 && next.Disks[path] != nil {
		w.say("restore %s from a copy", path)
		w.stats.add("disks rolled back")
		next.Disks[path] = old
	}
	delete(w.shelf, path)
	cuts := w.cuts
	w.boot(next)
	w.cuts = cuts
	for _, path := range slices.Sorted(maps.Keys(stayDead)) {
		w.plugIn(path, stayDead[path])
		w.faults[path].dead = true
	}
}

// keepCopy puts a copy of a sound disk on the shelf.
func (w *world) keepCopy() {
	if path := pick(w.rng, disksIn(w.status(), raid.Online)); !w.tainted[path] {
		w.shelf[path] = w.Disks[path].PowerCut(w.rng)
	}
}

// overwhelm gives a copy of the machine one fault too many, or more. It may then
// refuse to mount, or to read, but must not make anything up.
func (w *world) overwhelm() {
	w.stats.add("runs with too many faults")
	m, s := w.PowerCut(), w.status()
	online := pickSome(w.rng, disksIn(s, raid.Online), s.CanLose+1+w.rng.IntN(2))
	for i, path := range online {
		if i < s.CanLose && w.rng.IntN(2) == 0 {
			delete(m.Disks, path)
		} else {
			w.flipBits(m.Disks[path], w.faults[path], 30)
		}
	}
	mounted, err := w.mountOn(m)
	if err != nil {
		w.stats.add("runs with too many faults that refused to mount")
		return
	}
	defer mounted.discard()
	found, unreadable, err := observe(mounted.fs)
	must(err, "list the files")
	if unreadable != nil {
		w.stats.add("runs with too many faults that refused a read")
		if mounted.status().State != raid.Failed {
			violate("%v, and the array has not failed", unreadable)
		}
	}
	if !slices.ContainsFunc(w.history, func(m model) bool { return m.matches(found) }) {
		violate("with too many faults, wrong bytes were returned")
	}
}
