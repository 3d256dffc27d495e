package main

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"syscall"

	"sxfs/fs"
)

// A service is a mount, and what its process does beside serving it.
type service struct {
	fs.Config
	metrics string // an address, or empty
}

// serve runs a mount in this process until it is unmounted or the process is
// asked to stop. It calls started once, when the filesystem is live or has
// failed to mount.
func (s service) serve(log *slog.Logger, started func(warnings []string, err error)) error {
	ctx, stop := untilSignal()
	defer stop()
	go trimWhenIdle(ctx)
	if s.Program != "" {
		var flush func()
		log, flush = notify(s.Program, s.MountPoint, log)
		defer flush()
	}
	server, err := s.start(log)
	if err != nil {
		err = explainOpen(err, s.Disks, !s.Salvage)
		started(nil, err)
		return err
	}
	var warnings []string
	if status, err := server.Status(); err != nil {
		warnings = []string{"mounted, but the array's state is unknown: " + err.Error()}
	} else if verdict(status, 0) != nil {
		warnings = append(status.Problems, "the array is "+headline(status)+"; run: sxfs status "+shellWords([]string{s.MountPoint}))
	}
	// The files matter more than being watched.
	if _, err := exec.LookPath(s.Program); s.Program != "" && err != nil {
		warnings = append(warnings, fmt.Sprintf("mounted, but on_event names no program that can be run (it takes no arguments): %v", err))
	}
	if s.metrics != "" {
		if listener, err := net.Listen("tcp", s.metrics); err != nil {
			log.Error("metrics are not served", "error", err)
			warnings = append(warnings, fmt.Sprintf("mounted, but with no metrics: %v; mount again with another address", err))
		} else {
			go serveMetrics(listener, s.MountPoint, server.Status, log)
			server.OnStop(func() { _ = listener.Close() }) // for the next mount; it may be closed already
		}
	}
	started(warnings, nil)
	return server.Wait(ctx)
}

// start first leaves the working directory, so as not to keep its filesystem busy.
func (s service) start(log *slog.Logger) (*fs.Server, error) {
	if err := os.Chdir("/"); err != nil {
		return nil, err
	}
	return fs.Mount(s.Config, log)
}

// untilSignal returns a context that ends when the process is asked to stop.
// Until stop is called no such signal kills the process, and neither does a
// closed pipe, so the array can always be closed in good order.
func untilSignal() (ctx context.Context, stop context.CancelFunc) {
	signal.Ignore(syscall.SIGPIPE)
	signals := []os.Signal{syscall.SIGINT, syscall.SIGTERM}
	if !signal.Ignored(syscall.SIGHUP) { // respect nohup
		signals = append(signals, syscall.SIGHUP)
	}
	return signal.NotifyContext(context.Background(), signals...)
}
