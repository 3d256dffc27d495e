// Package events runs the on_event program for the events in a mount's log.
//
// The program gets one event at a time, in order. The array never waits for it:
// a run that hangs is killed, and events that find the queue full are dropped
// with a warning.
package events

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"sxfs/internal/wait"
)

const (
	eventBacklog = 256
	// eventPatience is how long the program may run.
	eventPatience = time.Minute
	// A bad disk may show damage a million times, and is told of once in so long.
	damageSilence = time.Minute
	// lastEventsPatience is how long an unmount waits for the events that are left.
	lastEventsPatience = 2 * time.Second
)

// An event is a record of the log that has the key "event". These of its other
// keys reach the program, as SXFS_DISK and so on.
var eventKeys = []string{"event", "disk", "cause", "recovered", "job", "error"}

// A notifier runs a program for each event, one at a time. The array never waits for it.
type notifier struct {
	program, mountPoint string
	log                 *slog.Logger
	queue               chan map[string]string
	pending             sync.WaitGroup

	mu     sync.Mutex
	toldAt map[string]time.Time // of damage, by disk and outcome
}

// Notify returns a log that also runs a program for the events in it, and the
// function that waits a moment for that to catch up.
func Notify(program, mountPoint string, log *slog.Logger) (_ *slog.Logger, flush func()) {
	n := &notifier{
		program: program, mountPoint: mountPoint, log: log,
		queue: make(chan map[string]string, eventBacklog), toldAt: make(map[string]time.Time),
	}
	go func() {
		for event := range n.queue {
			n.run(event)
			n.pending.Done()
		}
	}()
	return slog.New(slog.NewMultiHandler(log.Handler(), n)), func() {
		wait.For(lastEventsPatience, n.pending.Wait)
		if len(n.queue) > 0 {
			log.Warn("the on_event program is left running, and is not told of the last events", "count", len(n.queue))
		}
	}
}

func (n *notifier) Enabled(_ context.Context, level slog.Level) bool { return level >= slog.LevelInfo }
func (n *notifier) WithAttrs([]slog.Attr) slog.Handler               { return n }
func (n *notifier) WithGroup(string) slog.Handler                    { return n }

func (n *notifier) Handle(_ context.Context, record slog.Record) error {
	event := make(map[string]string)
	for attr := range record.Attrs {
		if slices.Contains(eventKeys, attr.Key) {
			event[attr.Key] = attr.Value.String()
		}
	}
	if event["event"] == "" || event["event"] == "damage_found" && n.toldLately(event["disk"]+event["recovered"], record.Time) {
		return nil
	}
	n.pending.Add(1)
	select {
	case n.queue <- event:
	default:
		n.pending.Done()
		n.log.Warn("the on_event program is too far behind, and is not told", "of", event["event"])
	}
	return nil
}

func (n *notifier) toldLately(what string, now time.Time) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	lately := now.Sub(n.toldAt[what]) < damageSilence
	if !lately {
		n.toldAt[what] = now
	}
	return lately
}

// Tell runs a program for an event that has an error, and waits for it.
func Tell(program, mountPoint string, log *slog.Logger, event string, err error) {
	n := &notifier{program: program, mountPoint: mountPoint, log: log}
	n.run(map[string]string{"event": event, "error": err.Error()})
}

// TellOfCrash has a program run if this process ends before it has called dismiss.
func TellOfCrash(program, mountPoint string, log *slog.Logger) (dismiss func()) {
	const event = "crashed"
	// Only another process can do it, and a shell is the smallest that can wait for a pipe to close.
	watcher := exec.Command("/bin/sh", "-c", `trap '' HUP INT TERM; read -r _ && exit; trap - HUP INT TERM; exec "$0" "$1"`, program, event)
	watcher.Args[0], watcher.Dir = "sxfs-watcher", "/"
	prepare(watcher, mountPoint, map[string]string{"event": event})
	pipe, err := watcher.StdinPipe()
	if err == nil {
		err = watcher.Start()
	}
	if err != nil {
		log.Warn("the on_event program will be told of a crash only at the next mount", "error", err)
		return func() {}
	}
	return func() {
		_, err := io.WriteString(pipe, "\n")
		if err := errors.Join(err, watcher.Wait()); err != nil {
			log.Warn("the process that watches for a crash has failed", "error", err)
		}
	}
}

// UsualPath is the PATH of a login as root. mount(8) and systemd may give less, or none.
const UsualPath = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"

// prepare gives a command the environment of an event, in which it can run sxfs.
func prepare(cmd *exec.Cmd, mountPoint string, event map[string]string) {
	path := filepath.SplitList(os.Getenv("PATH"))
	if self, err := os.Executable(); err == nil {
		path = append(path, filepath.Dir(self))
	}
	cmd.Env = append(os.Environ(), "SXFS_MOUNT="+mountPoint, "PATH="+strings.Join(append(path, UsualPath), ":"))
	for _, key := range eventKeys {
		cmd.Env = append(cmd.Env, fmt.Sprintf("SXFS_%s=%s", strings.ToUpper(key), event[key]))
	}
	cmd.Stdout, cmd.Stderr = os.Stderr, os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
}

func (n *notifier) run(event map[string]string) {
	ctx, cancel := context.WithTimeout(context.Background(), eventPatience)
	defer cancel()
	cmd := exec.CommandContext(ctx, n.program, event["event"])
	prepare(cmd, n.mountPoint, event)
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) } // with its children
	if err := cmd.Run(); err != nil {
		if ctx.Err() != nil {
			err = fmt.Errorf("it was killed after %v", eventPatience)
		}
		n.log.Warn("the on_event program failed", "program", n.program, "for", event["event"], "error", err)
	}
}
