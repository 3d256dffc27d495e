package daemon

import (
	"context"
	"log/slog"
	"os"
	"os/signal"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"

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
