package main

import (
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
	Failure  *failure
}

// startDaemon returns once the daemon has mounted, or has failed and gone. Its
// standard error is the log, so that even a crash leaves its trace there.
func startDaemon(args []string, indexFolder string) (warnings []string, err error) {
	log, warnings, err := openLog(indexFolder)
	if err != nil {
		return nil, fmt.Errorf("the index folder cannot hold the log: %w; nothing was changed; name another with --index or -o index=", err)
	}
	defer log.Close()
	reports, reporter, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer reports.Close()

	daemon, err := spawn(args, log, reporter)
	if err := errors.Join(err, reporter.Close()); err != nil {
		return nil, fmt.Errorf("start the mount's process: %w", err)
	}
	ready, err := fs.DecodeJSON[readiness](json.NewDecoder(reports))
	if err != nil {
		return nil, fmt.Errorf("the mount's process ended before it was ready (%w); see %s", cmp.Or(daemon.Wait(), err), log.Name())
	}
	if ready.Failure != nil {
		wait.For(exitPatience, func() { _ = daemon.Wait() }) // its exit code repeats the failure
		return nil, ready.Failure
	}
	return append(warnings, ready.Warnings...), nil
}

func spawn(args []string, log, reporter *os.File) (*exec.Cmd, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	// Whoever waits for a pipe that we inherited must not wait for the daemon.
	// Kernels before 5.11 cannot do this, and the mount works without it.
	_ = unix.CloseRange(3, math.MaxUint32, unix.CLOSE_RANGE_CLOEXEC)

	daemon := exec.Command(self, args[1:]...)
	if isMountHelper(self) { // a copy under that name, not a link
		daemon.Args[0] = args[0]
	}
	daemon.Env = append(os.Environ(), daemonVariable+"=1")
	daemon.Stderr = log
	daemon.ExtraFiles = []*os.File{reporter}
	daemon.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	return daemon, daemon.Start()
}

func isDaemon() bool { return os.Getenv(daemonVariable) != "" }

// runDaemon is the other side of startDaemon.
func (s service) runDaemon(log *slog.Logger) error {
	syscall.CloseOnExec(readyDescriptor)
	reporter := os.NewFile(readyDescriptor, "readiness pipe")
	if err := os.Unsetenv(daemonVariable); err != nil {
		return err
	}
	err := s.serve(log, func(warnings []string, err error) {
		ready := readiness{Warnings: warnings}
		if err != nil {
			ready.Failure = failureOf(err)
		}
		if err := errors.Join(fs.EncodeJSON(reporter, ready), reporter.Close()); err != nil {
			log.Warn("the mount command did not wait", "error", err)
		}
	})
	if err != nil {
		log.Error("failed", "error", err)
		return codeFor(err)
	}
	return nil
}
