package daemon

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// LimitGarbage keeps the process within about 416 MiB, or an eighth over what it uses if that
// is more. Go would let garbage grow to the size of all the buffers in use.
func LimitGarbage(ctx context.Context) {
	const usual, runtimesOwn = 416 << 20, 32 << 20
	if os.Getenv("GOMEMLIMIT") != "" {
		return
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	for ticks := time.Tick(250 * time.Millisecond); ; {
		metrics.Read(live)
		if next := max(usual, int64(live[0].Value.Uint64())*9/8+runtimesOwn); next != debug.SetMemoryLimit(-1) {
			debug.SetMemoryLimit(next) // which stops all goroutines for a moment
		}
		select {
		case <-ctx.Done():
			return
		case <-ticks:
		}
	}
}

// TrimWhenIdle gives back the buffers of a burst of work soon after it ends. Go
// would keep them for many minutes.
func TrimWhenIdle(ctx context.Context) {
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
