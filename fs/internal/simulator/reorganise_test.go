package simulator

import (
	"context"
	"errors"
	"slices"
	"strings"

	"sxfs/raid"
)

func staying(s raid.Status) (paths []string) {
	for _, d := range s.Disks {
		if d.State == raid.Online && !d.Leaving {
			paths = append(paths, d.Path)
		}
	}
	return paths
}

// reorganise changes the disks or the geometry. It often stops waiting early, so
// that the work goes on in the background, among other operations and faults.
func (w *world) reorganise() {
	if w.storesAreFull() {
		return
	}
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	patience := w.rng.IntN(8)
	progress := func(raid.Progress) {
		if patience--; patience < 0 {
			cancel()
		}
	}
	s := w.status()
	sound := len(w.tainted) == 0 && !slices.ContainsFunc(w.Paths(), w.hidesPatch)
	old := pick(w.rng, s.Disks)
	w.DiskSize = w.someDiskSize()
	var err error
	switch kind := w.rng.IntN(10); {
	case kind < 2 && len(s.Disks) < 9:
		paths := w.newDisks(1)
		w.say("add %v", paths)
		_, err = w.array.AddDisks(ctx, paths, raid.AddOptions{Spare: w.rng.IntN(4) == 0}, progress)
	case kind < 4:
		w.say("remove %s", old.Path)
		_, err = w.array.RemoveDisk(ctx, old.ID, progress)
	case kind < 6:
		path := w.newDisks(1)[0]
		w.say("replace %s with %s", old.Path, path)
		_, err = w.array.ReplaceDisk(ctx, old.ID, path, raid.AddOptions{}, progress)
	case kind < 8:
		width := max(2, len(staying(s))-w.rng.IntN(3))
		o := raid.ReshapeOptions{Width: width, Parity: 1 + w.rng.IntN(min(3, width-1)), Code: pick(w.rng, []string{"", "twotone"})}
		// Faults that the array may have met unawares must be within the new parity too.
		if o.Parity < s.Parity && w.margin() < s.Parity {
			return
		}
		w.say("reshape to %+v", o)
		w.leastParity = min(w.leastParity, o.Parity)
		_, err = w.array.Reshape(ctx, o, progress)
	case kind < 9:
		w.say("grow %s", old.Path)
		if d := w.Disks[old.Path]; d != nil {
			d.Grow(32 << 20)
			delete(w.shelf, old.Path)
		}
	default:
		w.say("cancel")
		err = w.array.Cancel()
	}
	refused := func(text string) bool { return err != nil && strings.Contains(err.Error(), text) }
	if errors.Is(err, raid.ErrBadLayout) || slices.ContainsFunc([]string{"that would leave", "too little", "stays, because another disk is missing"}, refused) {
		w.say("  %v", err)
		return
	}
	w.tolerate(err, "reorganise")
	if !sound || w.lostADisk || slices.ContainsFunc(w.Paths(), w.shelved) {
		return
	}
	// A strip that could not be read must count as bad until it is rewritten.
	if after := w.status(); after.CanLose < min(s.CanLose, after.Parity)-w.failedReads {
		violate("can_lose fell from %d to %d: %q", s.CanLose, after.CanLose, after.Problems)
	}
}
