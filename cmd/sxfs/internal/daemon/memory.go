package daemon

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// LimitGarbage keeps the process within about 416 MiB, or a little over what it uses if that
// is more. Go would let garbage grow to the size of all the buffers in use. It runs as long as the process.
func LimitGarbage() {
	const usual, step = 416 << 20, 8 << 20
	if os.Getenv("GOMEMLIMIT") != "" {
		return
	}
	for ; ; time.Sleep(250 * time.Millisecond) {
		live := measure("/gc/heap/live")
		heap := measure("/memory/classes/heap/released") + measure("/memory/classes/heap/free") + measure("/memory/classes/heap/objects")
		runtimesOwn := max(0, measure("/memory/classes/total")-heap)
		// A collection costs as much as there are pointers, and buffers have none.
		garbage := max(live/8, measure("/gc/scan/heap"))
		if next := max(usual, (live+runtimesOwn+garbage)/step*step); next != debug.SetMemoryLimit(-1) {
			debug.SetMemoryLimit(next) // which stops all goroutines for a moment
		}
	}
}

// measure returns one of the runtime's figures, in bytes.
func measure(name string) int64 {
	sample := []metrics.Sample{{Name: name + ":bytes"}}
	metrics.Read(sample)
	return int64(sample[0].Value.Uint64())
}

// TrimWhenIdle gives back the buffers of a burst of work soon after it ends. Go
// would keep them for many minutes.
func TrimWhenIdle(ctx context.Context) {
	const interval, quiet, worthwhile = 5 * time.Second, 256 << 10, 16 << 20
	usage := func() (allocated, held int64) {
		return measure("/gc/heap/allocs"), measure("/memory/classes/total") - measure("/memory/classes/heap/released")
	}
	ticks := time.Tick(interval)
	for before, trimmed := usage(); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticks:
		}
		allocated, held := usage()
		if allocated-before < quiet && held > trimmed+worthwhile {
			runtime.GC() // a pool's buffers outlast one collection
			debug.FreeOSMemory()
			allocated, trimmed = usage()
		}
		before = allocated
	}
}
