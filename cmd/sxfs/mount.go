package main

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"os/exec"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"sxfs/cmd/sxfs/internal/daemon"
	"sxfs/cmd/sxfs/internal/exit"
	"sxfs/cmd/sxfs/internal/logging"
	"sxfs/cmd/sxfs/internal/passphrase"
	"sxfs/cmd/sxfs/internal/terminal"
)

func mountCommand(out *terminal.Console) *cli.Command {
	return &cli.Command{
		Name:      "mount",
		Usage:     "mount an array",
		UsageText: "sxfs mount [OPTION]... --array NAME|ID [PATH...] MOUNTPOINT\nsxfs mount [OPTION]... DISK... MOUNTPOINT",
		Description: "With --array, the disks are found as by sxfs list. A DISK or a PATH may be a quoted glob.\n" +
			"The options for -o, which man sxfs explains, are:\n" + wrap(strings.Join(optionNames, ", ")),
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "array", Usage: "find the disks of the array that has this `NAME` or id"},
			&cli.StringFlag{Name: "wait", Usage: "wait up to `TIME`, such as 60s, for missing disks, and then mount without them"},
			switchFlag("foreground", "stay in the foreground and log to standard error"),
			&cli.StringSliceFlag{Name: "o", Usage: "set each `OPTION` of a comma-separated list", KeepSpace: true},
			&cli.StringFlag{Name: "settings", Usage: "read the mount point and the options from `FILE`, as the systemd unit does"},
			keyFileFlag(),
			indexFlag(),
		},
		Action: func(c *cli.Context) error { return mount(c, out) },
	}
}

func mount(c *cli.Context, out *terminal.Console) error {
	args, err := mountArgsOf(c)
	if err != nil {
		return err
	}
	if isRemount(args.options) {
		point, err := absolute(args.point)
		if err != nil {
			return err
		}
		return remount(out, point, args.options)
	}
	s, err := serviceOf(c, args)
	if err != nil {
		return err
	}
	log := logging.New(out.Stderr, slog.LevelInfo).With("mount", s.MountPoint)
	if daemon.IsChild() && !c.Bool("foreground") {
		s.Key, err = passphrase.Receive(out.Stdin)
		if err != nil {
			return err
		}
		return daemon.Run(log, s.serve)
	}
	out.Warn(args.warnings)

	l := launch{service: s, out: out, log: log, retried: c.IsSet("settings")}
	err = l.prepare()
	if err == nil {
		s.Key, err = l.unlock(c.Bool("foreground"))
	}
	if err != nil {
		l.end(nil, err)
		return err
	}
	if c.Bool("foreground") {
		return s.serve(log, func(warnings []string, err error) {
			l.end(warnings, err)
			if err == nil {
				daemon.NotifyReady(log)
			}
		})
	}
	warnings, err := daemon.Start(out.Args, s.Index, passphrase.Send(s.Key))
	l.end(warnings, err)
	return err
}

func mountArgsOf(c *cli.Context) (args mountArgs, err error) {
	operands := c.Args().Slice()
	switch {
	case c.IsSet("array") && c.String("array") == "":
		return args, usageError(c, "--array needs the name or the id of an array")
	case c.IsSet("settings") && (len(operands) > 0 || c.IsSet("array")):
		return args, usageError(c, "with --settings, the file names the array and the mount point")
	case c.IsSet("settings"):
		args, err = readSettings(c.String("settings"))
		if err != nil {
			return args, &exit.Failure{Code: exit.Usage, Message: err.Error()}
		}
	case len(operands) == 0 || slices.Contains(operands, ""):
		return args, usageError(c, "%v", errMountUsage)
	default:
		last := len(operands) - 1
		args = mountArgs{array: c.String("array"), disks: operands[:last], point: operands[last]}
	}
	args.options = slices.Concat(c.StringSlice("o"), args.options)
	return args, nil
}

var errMountUsage = errors.New("give --array NAME or the array's disks, and then the mount point")

func serviceOf(c *cli.Context, args mountArgs) (s service, err error) {
	o, err := parseOptions(args.options)
	if err == nil && c.IsSet("wait") {
		o.wait, err = parseDuration(c.String("wait"))
		if err != nil {
			err = fmt.Errorf("--wait %q: %w", c.String("wait"), err)
		}
	}
	if err != nil {
		return s, usageError(c, "%v", err)
	}
	s = service{array: cmp.Or(args.array, o.array), names: slices.Concat(args.disks, o.disks), wait: o.wait, protect: o.protect, metrics: o.metrics}
	if s.array == "" && len(s.names) == 0 {
		return s, usageError(c, "%v", errMountUsage)
	}
	s.Options, s.keyFile = o.Options, cmp.Or(o.keyFile, c.String("key-file"))
	s.MountPoint, err = absolute(args.point)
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
