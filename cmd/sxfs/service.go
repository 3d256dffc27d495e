package main

import (
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/exec"

	"sxfs/cmd/sxfs/internal/daemon"
	"sxfs/cmd/sxfs/internal/events"
	"sxfs/cmd/sxfs/internal/exit"
	"sxfs/cmd/sxfs/internal/human"
	"sxfs/cmd/sxfs/internal/metrics"
	"sxfs/cmd/sxfs/internal/report"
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
	ctx, stop := daemon.UntilSignal()
	defer stop()
	go daemon.TrimWhenIdle(ctx)
	if s.Program != "" {
		var flush func()
		log, flush = events.Notify(s.Program, s.MountPoint, log)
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
	} else if exit.Verdict(status, 0) != nil {
		warnings = append(status.Problems, "the array is "+report.Headline(status)+"; run: sxfs status "+human.ShellWords([]string{s.MountPoint}))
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
			go metrics.Serve(listener, s.MountPoint, server.Status, log)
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
