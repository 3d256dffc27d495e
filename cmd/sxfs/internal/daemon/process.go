package daemon

import (
	"context"
	"log/slog"
	"os"
	"os/signal"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"strings"
	"syscall"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"
)

// WidenScheduler lets calls to several disks start at once on a small machine. A
// goroutine keeps its processor for a while after it has blocked in the kernel.
func WidenScheduler() {
	const least = 4
	if os.Getenv("GOMAXPROCS") == "" && runtime.GOMAXPROCS(0) < least {
		runtime.GOMAXPROCS(least)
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

// UntilSignal returns a context that ends when the process is asked to stop.
// Until stop is called no such signal kills the process, and neither does a
// closed pipe, so the array can always be closed in good order.
func UntilSignal() (ctx context.Context, stop context.CancelFunc) {
	signal.Ignore(syscall.SIGPIPE)
	signals := []os.Signal{syscall.SIGINT, syscall.SIGTERM}
	if !signal.Ignored(syscall.SIGHUP) { // respect nohup
		signals = append(signals, syscall.SIGHUP)
	}
	return signal.NotifyContext(context.Background(), signals...)
}

// IsMountHelper tells whether a program has a name under which mount(8) runs it.
func IsMountHelper(program string) bool { return strings.HasPrefix(filepath.Base(program), "mount.") }

// NotifyReady tells systemd, if it started the process, that the mount is live.
func NotifyReady(log *slog.Logger) {
	if _, err := systemd.SdNotify(true, systemd.SdNotifyReady); err != nil {
		log.Warn("systemd could not be told that the mount is live", "error", err)
	}
}
