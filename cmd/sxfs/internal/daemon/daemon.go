// Package daemon looks after the process that serves a mount: its start in the
// background, its signals and memory, and its notice to systemd.
//
// Start returns only when the mount is live or has failed, and a failure comes
// back with the exit code and the advice that it has in the foreground.
package daemon

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"os"
	"os/exec"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"sxfs/cmd/sxfs/internal/exit"
	"sxfs/cmd/sxfs/internal/logging"
	"sxfs/fs"
	"sxfs/internal/wait"
)

// Go cannot fork, so mount runs its own command line again in a new session.
// That daemon finds daemonVariable set, and reports on readyDescriptor.
const (
	daemonVariable  = "_SXFS_DAEMON"
	readyDescriptor = 3
)

// exitPatience is how long a daemon that has failed may take to go.
const exitPatience = 5 * time.Second

// readiness is what the daemon tells the command that started it.
type readiness struct {
	Warnings []string
	Failure  *exit.Failure
}

// Start returns once the daemon has mounted, or has failed and gone. Its
// standard error is the log, so that even a crash leaves its trace there. Its standard
// input is a pipe that holds input, which other processes cannot see.
func Start(args []string, indexFolder string, input []byte) (warnings []string, err error) {
	log, warnings, err := logging.OpenFile(indexFolder)
	if err != nil {
		return nil, fmt.Errorf("the index folder cannot hold the log: %w; nothing was changed; name another with --index or -o index=", err)
	}
	defer log.Close()
	reports, reporter, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer reports.Close()

	child, err := spawn(args, input, log, reporter)
	if err := errors.Join(err, reporter.Close()); err != nil {
		return nil, fmt.Errorf("start the mount's process: %w", err)
	}
	ready, err := fs.DecodeJSON[readiness](json.NewDecoder(reports))
	if err != nil {
		return nil, fmt.Errorf("the mount's process ended before it was ready (%w); see %s", cmp.Or(child.Wait(), err), log.Name())
	}
	if ready.Failure != nil {
		wait.For(exitPatience, func() { _ = child.Wait() }) // its exit code repeats the failure
		return ready.Warnings, ready.Failure
	}
	return append(warnings, ready.Warnings...), nil
}

func spawn(args []string, input []byte, log, reporter *os.File) (*exec.Cmd, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	// Whoever waits for a pipe that we inherited must not wait for the daemon.
	// Kernels before 5.11 cannot do this, and the mount works without it.
	_ = unix.CloseRange(3, math.MaxUint32, unix.CLOSE_RANGE_CLOEXEC)

	child := exec.Command(self, args[1:]...)
	if IsMountHelper(self) { // a copy under that name, not a link
		child.Args[0] = args[0]
	}
	child.Env = append(os.Environ(), daemonVariable+"=1")
	child.Stderr = log
	if input != nil {
		child.Stdin = bytes.NewReader(input)
	}
	child.ExtraFiles = []*os.File{reporter}
	child.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	return child, child.Start()
}

// IsChild tells whether this process is the daemon, and so should call Run.
func IsChild() bool { return os.Getenv(daemonVariable) != "" }

// Run is the other side of Start. Serve must call started exactly once.
func Run(log *slog.Logger, serve func(log *slog.Logger, started func(warnings []string, err error)) error) error {
	syscall.CloseOnExec(readyDescriptor)
	reporter := os.NewFile(readyDescriptor, "readiness pipe")
	if err := os.Unsetenv(daemonVariable); err != nil {
		return err
	}
	err := serve(log, func(warnings []string, err error) {
		ready := readiness{Warnings: warnings}
		if err != nil {
			ready.Failure = exit.FailureOf(err)
		}
		if err := errors.Join(fs.EncodeJSON(reporter, ready), reporter.Close()); err != nil {
			log.Warn("the mount command did not wait", "error", err)
		}
	})
	if err != nil {
		log.Error("failed", "error", err)
		return exit.CodeFor(err)
	}
	return nil
}
