package main

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// widenScheduler lets calls to several disks start at once on a small machine. A
// goroutine keeps its processor for a while after it has blocked in the kernel.
func widenScheduler() {
	const least = 4
	if os.Getenv("GOMAXPROCS") == "" && runtime.GOMAXPROCS(0) < least {
		runtime.GOMAXPROCS(least)
	}
}

// trimWhenIdle gives back the buffers of a burst of work soon after it ends. Go
// would keep them for many minutes.
func trimWhenIdle(ctx context.Context) {
	const interval, quiet, worthwhile = 5 * time.Second, 256 << 10, 16 << 20
	samples := []metrics.Sample{
		{Name: "/gc/heap/allocs:bytes"}, {Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"},
	}
	measure := func() (allocated, held uint64) {
		metrics.Read(samples)
		return samples[0].Value.Uint64(), samples[1].Value.Uint64() - samples[2].Value.Uint64()
	}
	ticks := time.Tick(interval)
	for before, trimmed := measure(); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticks:
		}
		allocated, held := measure()
		if allocated-before < quiet && held > trimmed+worthwhile {
			runtime.GC() // a pool's buffers outlast one collection
			debug.FreeOSMemory()
			allocated, trimmed = measure()
		}
		before = allocated
	}
}
