package main

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/exec"
	"time"

	"sxfs/cmd/sxfs/internal/daemon"
	"sxfs/cmd/sxfs/internal/events"
	"sxfs/cmd/sxfs/internal/exit"
	"sxfs/cmd/sxfs/internal/human"
	"sxfs/cmd/sxfs/internal/metrics"
	"sxfs/cmd/sxfs/internal/mountpoint"
	"sxfs/cmd/sxfs/internal/report"
	"sxfs/cmd/sxfs/internal/systemd"
	"sxfs/fs"
)

// A service is a mount, and what its process does beside serving it.
type service struct {
	fs.Config
	array   string   // a name or an id, or empty
	names   []string // of the disks, or with array of the places to search
	wait    time.Duration
	protect bool
	metrics string // an address, or empty
	keyFile string // or empty
}

// serve runs a mount in this process until it is unmounted or the process is
// asked to stop. It calls started once, when the filesystem is live or has
// failed to mount.
func (s service) serve(log *slog.Logger, started func(warnings []string, err error)) error {
	ctx, stop := daemon.UntilSignal()
	defer stop()
	go daemon.LimitGarbage()
	go daemon.TrimWhenIdle(ctx)
	if s.Program != "" {
		var flush func()
		log, flush = events.Notify(s.Program, s.MountPoint, log)
		defer flush()
	}
	if s.Program != "" && !systemd.InService() { // which would kill the program at once, and mounts again
		defer events.TellOfCrash(s.Program, s.MountPoint, log)()
	}
	server, warnings, err := s.start(log)
	if err != nil {
		started(warnings, err)
		return err
	}
	if s.Key != nil && !s.ReadOnly { // only a remount for writing opens the disks again
		clear(s.Key[:])
	}
	for first := true; ; first = false {
		watching, stopWatching := context.WithCancel(ctx)
		warnings = append(warnings, s.attend(watching, server, log)...)
		reopen := false
		var online []string // which the server no longer knows after Wait
		server.OnReopen(func() { reopen, online = true, server.DiskPaths() })
		if first {
			started(warnings, nil)
		}
		err := server.Wait(ctx)
		stopWatching()
		if err != nil || !reopen {
			return err
		}
		server, err = s.reopen(online, log)
		if err != nil {
			return err
		}
	}
}

// start finds the disks and mounts them. It leaves the working directory, so as not to keep
// its filesystem busy.
func (s *service) start(log *slog.Logger) (server *fs.Server, warnings []string, err error) {
	warnings, err = s.locate()
	if err != nil {
		return nil, warnings, err
	}
	if err := os.Chdir("/"); err != nil {
		return nil, warnings, err
	}
	hidden, lookErr := mountpoint.Hidden(s.MountPoint)
	server, err = fs.Mount(s.Config, log)
	switch {
	case err != nil:
		return nil, warnings, explainOpen(err, s.Disks, !s.Salvage)
	case lookErr != nil:
		log.Warn("the mount may hide files", "error", lookErr)
	case hidden != "":
		log.Warn("the mount hides files", "example", hidden)
		warnings = append(warnings, fmt.Sprintf("%s was not empty: the mount hides its files, such as %q, which are not in the array; unmount to reach them", s.MountPoint, hidden))
	}
	return server, warnings, nil
}

// locate sets the disks to mount, and where to look for those that are missing.
func (s *service) locate() (warnings []string, err error) {
	if s.array == "" {
		s.Disks, s.Patterns, err = expandDisks(s.names)
		return nil, err
	}
	found, err := searchFor(s.names, s.Index)
	if err != nil {
		return nil, err
	}
	array, err := found.choose(s.array)
	if err == nil && len(array.Paths) == 0 {
		err = fmt.Errorf("only disks that have left the array %s were found", s.array)
	}
	if err != nil || len(array.Awaited) > 0 { // what could not be read may be the reason
		warnings = found.warnings
	}
	s.Disks, s.ID, s.Patterns, s.SearchUsualPaths = array.Paths, array.ID, found.patterns, len(found.patterns) == 0
	return warnings, err
}

// reopen mounts a read-only array again, for writing. If that fails it is mounted as before.
func (s *service) reopen(online []string, log *slog.Logger) (*fs.Server, error) {
	endProtection, _ := mountpoint.Protect(s.MountPoint) // it is bare for only a moment
	s.ReadOnly = false
	if s.ID != "" { // other disks may have taken the names of those that are gone
		s.Disks = online
	}
	server, err := fs.Mount(s.Config, log)
	if err != nil {
		log.Error("the array cannot be made writable", "error", err)
		s.ReadOnly = true
		server, err = fs.Mount(s.Config, log)
	}
	if err := endProtection(false); err != nil {
		log.Warn("the directory under the mount may still be immutable", "error", err)
	}
	return server, err
}

// attend starts what runs beside a live mount, and returns warnings. None of it is worth
// keeping anyone from their files.
func (s service) attend(ctx context.Context, server *fs.Server, log *slog.Logger) (warnings []string) {
	if status, err := server.Health(); err != nil {
		warnings = []string{"mounted, but the array's state is unknown: " + err.Error()}
	} else if exit.Verdict(status, 0) != nil {
		warnings = append(status.Problems, "the array is "+report.Headline(status)+"; run: sxfs status "+human.ShellWords([]string{s.MountPoint}))
	}
	if _, err := exec.LookPath(s.Program); s.Program != "" && err != nil {
		warnings = append(warnings, fmt.Sprintf("mounted, but on_event names no program that can be run (give only its path, with no arguments): %v", err))
	}
	s.track(ctx, server, log)
	if s.metrics == "" {
		return warnings
	}
	listener, err := net.Listen("tcp", s.metrics)
	if err != nil {
		log.Error("metrics are not served", "error", err)
		return append(warnings, fmt.Sprintf("mounted, but with no metrics: %v; mount again with another address", err))
	}
	go metrics.Serve(listener, s.MountPoint, server.Status, log)
	server.OnStop(func() { _ = listener.Close() }) // for the next mount; it may be closed already
	return warnings
}
