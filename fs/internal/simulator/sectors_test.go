package simulator

import (
	"maps"
	"syscall"
	"time"

	"sxfs/raid"
	"sxfs/raid/raidtest"
)

// The slots of the label's copies on a small disk. A patch spares the second, or the
// disk would simply be dead.
const firstLabel, secondLabel = 0, 32

// A patch is a run of sectors that cannot be read. As on a real drive, writing to one
// heals it.
type patch struct {
	from, to int64
	slow     time.Duration // how long a read takes to fail
	healed   map[int64]bool
	// hidden is set until a scrub has been over it.
	hidden bool
	// seen has the blocks that the array has failed to read, and so must reckon with.
	// Those that are true it has also had the time to record.
	seen map[int64]bool
}

func (p *patch) badBlocks(offset, length int64) (blocks []int64) {
	for at := max(offset, p.from); at < min(offset+length, p.to); at += raidtest.BlockSize {
		if !p.healed[at] && at/raidtest.SlotSize != secondLabel {
			blocks = append(blocks, at)
		}
	}
	return blocks
}

// scratch gives a disk a patch, from one block to most of the disk.
func (w *world) scratch(path string) {
	from := int64(w.rng.IntN(50)) * raidtest.SlotSize
	to := from + int64(1+w.rng.IntN(pick(w.rng, []int{2, 10, 100})))*raidtest.SlotSize
	if written := w.faults[path].written; w.rng.IntN(2) == 0 && len(written) > 0 {
		from = pick(w.rng, written) / raidtest.BlockSize * raidtest.BlockSize
		to = from + int64(1+w.rng.IntN(3))*raidtest.BlockSize
	}
	w.addPatch(path, from, to, pick(w.rng, []time.Duration{0, 0, 5 * time.Second, diskTimeout + 5*time.Second}))
}

func (w *world) addPatch(path string, from, to int64, slow time.Duration) {
	w.say("bytes %d to %d of %s cannot be read, and take %v to fail", from, to, path, slow)
	w.stats.add("bad patches")
	w.patches[path] = append(w.patches[path], &patch{from, to, slow, map[int64]bool{}, true, map[int64]bool{}})
}

// touchPatches does what a disk's patches do to a read or a write that reaches them.
func (w *world) touchPatches(m *raidtest.Machine, path string, op raidtest.Op, offset, length int64) (err error) {
	for _, p := range w.patches[path] {
		blocks := p.badBlocks(offset, length)
		for _, block := range blocks {
			if op == "write" {
				p.healed[block] = true
				delete(p.seen, block)
			} else if op == "read" && !p.seen[block] {
				p.seen[block] = false
			}
		}
		if op != "read" || len(blocks) == 0 || err != nil {
			continue
		}
		w.stats.add("reads of bad sectors")
		if p.slow >= diskTimeout {
			w.stats.add("reads of bad sectors that timed out")
			w.blameable[path] = w.blameable[path] || offset/raidtest.SlotSize == firstLabel
		}
		m.Stall(p.slow)
		err = syscall.EIO
	}
	return err
}

func (w *world) hidesPatch(path string) bool {
	for _, p := range w.patches[path] {
		if p.hidden {
			return true
		}
	}
	return false
}

// sectors are blocks by disk.
type sectors map[string]map[int64]bool

// seenSectors are the bad ones that the array has failed to read, and not written since.
func (w *world) seenSectors() sectors {
	seen := sectors{}
	for path, patches := range w.patches {
		seen[path] = map[int64]bool{}
		for _, p := range patches {
			maps.Copy(seen[path], p.seen)
		}
	}
	return seen
}

// stillBad returns those of some sectors that have not been written to since.
func (w *world) stillBad(old sectors) sectors {
	now := w.seenSectors()
	for path, blocks := range now {
		maps.DeleteFunc(blocks, func(block int64, _ bool) bool { _, was := old[path][block]; return !was })
	}
	return now
}

func (s sectors) clone() sectors {
	copied := sectors{}
	for path, blocks := range s {
		copied[path] = maps.Clone(blocks)
	}
	return copied
}

// touch is touchPatches for the copy of a disk, on which only these sectors are bad.
func (s sectors) touch(path string, op raidtest.Op, offset, length int64) error {
	for at := offset; len(s[path]) > 0 && (op == "read" || op == "write") && at < offset+length; at += raidtest.BlockSize {
		if _, bad := s[path][at]; bad && op == "read" {
			return syscall.EIO
		}
		delete(s[path], at)
	}
	return nil
}

// noteRecorded follows a step in which the array could record all that it has seen.
func (w *world) noteRecorded(old sectors) {
	if w.storesAreFull() || w.outage || w.status().State == raid.Failed {
		return
	}
	for path, patches := range w.patches {
		for _, p := range patches {
			for block := range p.seen {
				_, was := old[path][block]
				p.seen[block] = p.seen[block] || was
			}
		}
	}
}

// forgetUnrecorded lets a crash take what the array has seen only just now.
func (w *world) forgetUnrecorded() {
	for _, patches := range w.patches {
		for _, p := range patches {
			maps.DeleteFunc(p.seen, func(_ int64, recorded bool) bool { return !recorded })
		}
	}
}
