package raid

import (
	"slices"
	"sync/atomic"
	"time"

	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/space"
)

// handoverPatience outlasts a forced unmount.
const handoverPatience = 90 * time.Second

// Stopping lets other processes know that the array will be closed soon, so that
// they wait for its disks rather than find them in use.
func (a *Array) Stopping() {
	if a.stopping.Swap(true) || a.host.Script != nil {
		return
	}
	for _, m := range a.pool.Select((*pool.Member).Online) {
		go func() { // a disk may hang; without its mark, others only give up sooner
			if mark, err := disk.MarkLeaving(m.Path()); err == nil {
				<-a.closed
				_ = mark.Close() // nothing was written through it
			}
		}()
	}
}

// AwaitHandover waits for a process that has some of the disks and is Stopping,
// and tells whether there was one.
func AwaitHandover(paths []string) (waited bool) {
	h := host.Real()
	leaving := func(path string) bool {
		var is atomic.Bool
		h.Within(space.Patience, func() { is.Store(disk.IsLeaving(path)) })
		return is.Load()
	}
	for deadline := time.Now().Add(handoverPatience); time.Now().Before(deadline) && slices.ContainsFunc(paths, leaving); waited = true {
		time.Sleep(20 * time.Millisecond)
	}
	return waited
}
