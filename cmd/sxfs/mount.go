package main

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/urfave/cli/v2"

	"sxfs/fs"
	"sxfs/raid"
)

func mountCommand(out *console) *cli.Command {
	return &cli.Command{
		Name:      "mount",
		Usage:     "mount an array",
		ArgsUsage: "DISK... MOUNTPOINT",
		Flags: []cli.Flag{
			switchFlag("foreground", "stay in the foreground and log to standard error"),
			&cli.StringSliceFlag{Name: "o", Usage: optionsUsage, KeepSpace: true},
			indexFlag(),
		},
		Action: func(c *cli.Context) error { return mount(c, out) },
	}
}

func mount(c *cli.Context, out *console) error {
	config, err := mountConfig(c)
	if err != nil {
		return err
	}
	log := out.logger(slog.LevelInfo).With("mount", config.MountPoint)
	switch {
	case c.Bool("foreground"):
		return serve(config, log, func(warnings []string, _ error) { out.warn(warnings) })
	case isDaemon():
		return runDaemon(config, log)
	}
	if err := config.Validate(); err != nil { // before the log is made in the index folder
		return err
	}
	warnings, err := startDaemon(config.Index)
	out.warn(warnings)
	return err
}

func mountConfig(c *cli.Context) (config fs.Config, err error) {
	if c.NArg() < 2 {
		return config, usageError(c, "name the array's disks and then the mount point")
	}
	paths, err := absolutePaths(c, c.Args().Slice())
	if err != nil {
		return config, err
	}
	last := len(paths) - 1
	config = fs.Config{Disks: paths[:last], MountPoint: paths[last]}
	if config.Options, err = parseOptions(c.StringSlice("o")); err != nil {
		return config, usageError(c, "%v", err)
	}
	config.Index, err = indexFolder(c, config.Index)
	return config, err
}

// serve runs a mount in this process until it is unmounted or the process is
// asked to stop. It calls started once, when the filesystem is live or has
// failed to mount.
func serve(config fs.Config, log *slog.Logger, started func(warnings []string, err error)) error {
	ctx, stop := untilSignal()
	defer stop()
	go trimWhenIdle(ctx)
	server, err := mountFromRoot(config, log)
	if err != nil {
		if !config.Salvage {
			err = suggestSalvage(err)
		}
		started(nil, err)
		return err
	}
	status, err := server.Status()
	if err != nil {
		started([]string{"mounted, but the array's state is unknown: " + err.Error()}, nil)
	} else {
		started(mountWarnings(status, config.MountPoint), nil)
	}
	return server.Wait(ctx)
}

// mountFromRoot first leaves the working directory, so as not to keep its
// filesystem busy.
func mountFromRoot(config fs.Config, log *slog.Logger) (*fs.Server, error) {
	if err := os.Chdir("/"); err != nil {
		return nil, err
	}
	return fs.Mount(config, log)
}

func mountWarnings(status raid.Status, mountPoint string) []string {
	if verdict(status, 0) == nil {
		return nil
	}
	return append(status.Problems, "the array is "+headline(status)+"; run: sxfs status "+shellWords([]string{mountPoint}))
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

func unmountCommand(out *console) *cli.Command {
	return &cli.Command{
		Name:      "unmount",
		Aliases:   []string{"umount"},
		Usage:     "commit everything and unmount",
		ArgsUsage: "MOUNTPOINT",
		Flags:     []cli.Flag{switchFlag("force", "unmount even if files are open or a disk hangs")},
		Action:    func(c *cli.Context) error { return unmount(c, out) },
	}
}

func unmount(c *cli.Context, out *console) error {
	if c.NArg() != 1 {
		return usageError(c, "name one mount point")
	}
	paths, err := absolutePaths(c, c.Args().Slice())
	if err != nil {
		return err
	}
	client, err := fs.Find(paths[0])
	if err != nil {
		return err
	}
	switch err := client.Unmount(c.Bool("force")); {
	case errors.Is(err, fs.ErrDeadMount):
		out.note("warning: the process that served %s had died; its last seconds of changes may be lost, but nothing that fsync acknowledged", paths[0])
		return client.Clear()
	case errors.Is(err, fs.ErrLingering):
		out.note("warning: unmounted with all changes on the disks, but %v; until then that disk stays locked, so mount without it", err)
		return nil
	default:
		return err
	}
}
