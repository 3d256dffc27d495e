package ledger

import (
	"slices"
	"sync"
	"time"

	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/host"
)

// withoutAliases leaves out sxfs's partition of each device that is named too. A glob
// such as /dev/disk/by-id/ata-* matches both.
func withoutAliases(h *host.Host, paths []string) []string {
	if h.Script != nil {
		return paths
	}
	var (
		mu         sync.Mutex
		whole      = make(map[uint64]bool)
		partitions = make(map[string]uint64)
	)
	h.Within(time.Second, func() { // a device's path does not hang, but a directory's may
		host.All(h, paths, func(path string) {
			device, isPartition := disk.WholeDevice(path)
			mu.Lock()
			defer mu.Unlock()
			if isPartition {
				partitions[path] = device
			} else if device != 0 {
				whole[device] = true
			}
		})
	})
	mu.Lock()
	defer mu.Unlock()
	return slices.DeleteFunc(slices.Clone(paths), func(path string) bool { return whole[partitions[path]] })
}

// sameDevice tells whether two paths lead to one block device, or to sxfs's partition of it.
func sameDevice(a, b string) bool {
	first, _ := disk.WholeDevice(a)
	second, _ := disk.WholeDevice(b)
	return first != 0 && first == second
}
