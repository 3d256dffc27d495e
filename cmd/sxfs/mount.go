package main

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/coreos/go-systemd/v22/daemon"
	"github.com/urfave/cli/v2"

	"sxfs/fs"
)

func mountCommand(out *console) *cli.Command {
	return &cli.Command{
		Name:        "mount",
		Usage:       "mount an array",
		ArgsUsage:   "DISK... MOUNTPOINT",
		Description: "A DISK may be a quoted glob. The mount options are:\n" + strings.Join(optionNames, ", "),
		Flags: []cli.Flag{
			switchFlag("foreground", "stay in the foreground and log to standard error"),
			&cli.StringSliceFlag{Name: "o", Usage: "set each `OPTION` of a comma-separated list", KeepSpace: true},
			indexFlag(),
		},
		Action: func(c *cli.Context) error { return mount(c, out) },
	}
}

// A service is a mount, and what its process does beside serving it.
type service struct {
	fs.Config
	metrics string // an address, or empty
}

func mount(c *cli.Context, out *console) error {
	s, err := serviceOf(c)
	if err != nil {
		return err
	}
	log := out.logger(slog.LevelInfo).With("mount", s.MountPoint)
	switch {
	case c.Bool("foreground"):
		return s.serve(log, func(warnings []string, err error) {
			if out.warn(warnings); err != nil {
				return
			}
			if _, err := daemon.SdNotify(true, daemon.SdNotifyReady); err != nil {
				log.Warn("systemd could not be told that the mount is live", "error", err)
			}
		})
	case isDaemon():
		return s.runDaemon(log)
	}
	if err := s.Validate(); err != nil { // before the log is made in the index folder
		return explainOpen(err, true)
	}
	warnings, err := startDaemon(out.args, s.Index)
	out.warn(warnings)
	return err
}

func serviceOf(c *cli.Context) (s service, err error) {
	o, err := parseOptions(c.StringSlice("o"))
	if err != nil {
		return s, usageError(c, "%v", err)
	}
	args := c.Args().Slice()
	if len(args) == 0 || len(args)+len(o.disks) < 2 || slices.Contains(args, "") {
		return s, usageError(c, "name the array's disks and then the mount point")
	}
	last := len(args) - 1
	s.Options, s.metrics = o.Options, o.metrics
	if s.MountPoint, err = absolute(args[last]); err != nil {
		return s, err
	}
	if s.Disks, s.Patterns, err = expandDisks(slices.Concat(args[:last], o.disks)); err != nil {
		return s, err
	}
	if o.onEvent != "" {
		if s.Program, err = exec.LookPath(o.onEvent); err != nil {
			return s, usageError(c, "on_event must name one program, with no arguments: %v", err)
		}
		if s.Program, err = absolute(s.Program); err != nil {
			return s, err
		}
	}
	s.Index, err = indexFolder(c, s.Index)
	return s, err
}

// expandDisks returns the absolute paths that some names stand for, and the names
// that were globs. As in a shell, one that matches nothing stands for itself.
func expandDisks(names []string) (disks, patterns []string, err error) {
	const special = `*?[\`
	for _, name := range names {
		path, err := absolute(name)
		if err != nil {
			return nil, nil, err
		}
		if !strings.ContainsAny(name, special) || exists(path) {
			disks = append(disks, path)
			continue
		}
		pattern := filepath.Clean(name)
		if !filepath.IsAbs(name) {
			cwd, err := absolute(".")
			if err != nil {
				return nil, nil, err
			}
			pattern = filepath.Join(strings.NewReplacer(`*`, `\*`, `?`, `\?`, `[`, `\[`, `\`, `\\`).Replace(cwd), name)
		}
		matches, err := filepath.Glob(pattern)
		if err == nil {
			patterns = append(patterns, pattern)
		}
		if len(matches) == 0 {
			matches = []string{path}
		}
		disks = append(disks, slices.DeleteFunc(matches, func(match string) bool { return slices.Contains(disks, match) })...)
	}
	return disks, patterns, nil
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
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
		err = explainOpen(err, !s.Salvage)
		started(nil, err)
		return err
	}
	var warnings []string
	if status, err := server.Status(); err != nil {
		warnings = []string{"mounted, but the array's state is unknown: " + err.Error()}
	} else if verdict(status, 0) != nil {
		warnings = append(status.Problems, "the array is "+headline(status)+"; run: sxfs status "+shellWords([]string{s.MountPoint}))
	}
	// The files matter more than their metrics, whose absence raises an alert of its own.
	if s.metrics != "" {
		if listener, err := net.Listen("tcp", s.metrics); err != nil {
			log.Error("metrics are not served", "error", err)
			warnings = append(warnings, fmt.Sprintf("mounted, but with no metrics: %v; mount again with another address", err))
		} else {
			go serveMetrics(listener, s.MountPoint, server.Status, log)
			server.OnStop(listener.Close) // so that the next mount finds the address free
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
