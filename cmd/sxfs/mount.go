package main

import (
	"cmp"
	"log/slog"
	"os/exec"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"sxfs/cmd/sxfs/internal/daemon"
	"sxfs/cmd/sxfs/internal/logging"
	"sxfs/cmd/sxfs/internal/terminal"
)

func mountCommand(out *terminal.Console) *cli.Command {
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

func mount(c *cli.Context, out *terminal.Console) error {
	s, err := serviceOf(c)
	if err != nil {
		return err
	}
	log := logging.New(out.Stderr, slog.LevelInfo).With("mount", s.MountPoint)
	switch {
	case c.Bool("foreground"):
		return s.serve(log, func(warnings []string, err error) {
			out.Warn(warnings)
			if err == nil {
				daemon.NotifyReady(log)
			}
		})
	case daemon.IsChild():
		return daemon.Run(log, s.serve)
	}
	if err := s.Validate(); err != nil { // before the log is made in the index folder
		return explainOpen(err, s.Disks, true)
	}
	warnings, err := daemon.Start(out.Args, s.Index)
	out.Warn(warnings)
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
	s.MountPoint, err = absolute(args[last])
	if err != nil {
		return s, err
	}
	s.Disks, s.Patterns, err = expandDisks(slices.Concat(args[:last], o.disks))
	if err != nil {
		return s, err
	}
	if o.onEvent != "" {
		found, _ := exec.LookPath(o.onEvent) // one that cannot be run is a warning, once the files are served
		s.Program, err = absolute(cmp.Or(found, o.onEvent))
		if err != nil {
			return s, err
		}
	}
	s.Index, err = indexFolder(c, s.Index)
	return s, err
}
