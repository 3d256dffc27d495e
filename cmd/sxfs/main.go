// Command sxfs creates, mounts and looks after sxfs arrays. docs/commands.md is
// its reference.
package main

import (
	"cmp"
	"fmt"
	"os"
	"runtime/debug"
	"slices"

	"github.com/urfave/cli/v2"

	"sxfs/cmd/sxfs/internal/daemon"
	"sxfs/cmd/sxfs/internal/exit"
	"sxfs/cmd/sxfs/internal/systemd"
	"sxfs/cmd/sxfs/internal/terminal"
	"sxfs/raid"
)

func main() {
	daemon.WidenScheduler()
	out := &terminal.Console{Stdout: os.Stdout, Stderr: os.Stderr, Stdin: os.Stdin}
	if daemon.IsMountHelper(os.Args[0]) {
		os.Exit(runMountHelper(os.Args, out))
	}
	os.Exit(int(run(os.Args, out)))
}

// run carries out one command line.
func run(args []string, out *terminal.Console) exit.Code {
	app := newApp(out)
	out.Args = args
	if len(args) > 1 && args[1] == completeCommand {
		for _, word := range completions(app, args[2:]) {
			fmt.Fprintln(out.Stdout, word)
		}
		return exit.OK
	}
	if len(args) == 3 && args[1] == systemd.GuardCommand {
		return out.Finish(systemd.RunGuard(args[2]))
	}
	var noHelp error
	app.CommandNotFound = func(c *cli.Context, name string) { noHelp = unknownCommand(c, name) }
	args, out.JSON = flagsFirst(app, args)
	err := app.Run(args)
	return out.Finish(cmp.Or(err, noHelp))
}

func newApp(out *terminal.Console) *cli.App {
	app := &cli.App{
		Name:      "sxfs",
		Usage:     "one filesystem over many disks, which survives losing some of them",
		UsageText: "sxfs COMMAND [OPTION]... ARGUMENT...",
		Description: "A DISK is a directory, an image file or a block device.\n" +
			"An ARRAY is the mount point of a mounted array, or all disks of one that is not mounted.\n" +
			"Files are cut into stripes. A stripe lies on WIDTH disks, and survives the loss of PARITY of them.\n" +
			"Exit codes: 0 done, 1 failed, 2 wrong usage, 3 degraded, 4 data lost or too few disks.",
		Commands: []*cli.Command{
			createCommand(out),
			listCommand(out),
			mountCommand(out),
			unmountCommand(out),
			statusCommand(out),
			setCommand(out),
			snapshotCommand(out),
			mapCommand(out),
			defragCommand(out),
			scrubCommand(out),
			rebuildCommand(out),
			checkCommand(out),
			diskCommand(out),
			reshapeCommand(out),
			keyCommand(out),
			benchCommand(out),
		},
		Flags: []cli.Flag{switchFlag("version", "print the commit and the format version")},
		Action: func(c *cli.Context) error {
			if c.Bool("version") {
				out.Result(nil, func(p *terminal.Page) { p.Line("sxfs, commit %s, format version %d", commit(), raid.FormatVersion) })
				return nil
			}
			if c.Args().Present() {
				return unknownCommand(c, c.Args().First())
			}
			cli.HelpPrinter(out.Stderr, cli.AppHelpTemplate, c.App)
			return exit.Usage
		},
		Writer:                    out.Stdout,
		ErrWriter:                 out.Stderr,
		DisableSliceFlagSeparator: true, // paths may hold commas
		OnUsageError:              onUsageError,
		ExitErrHandler:            func(*cli.Context, error) {}, // only main exits
	}
	setUp(app.Commands)
	return app
}

// commit names the source that the program was built from.
func commit() string {
	settings := map[string]string{"vcs.revision": "unknown"}
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, setting := range info.Settings {
			settings[setting.Key] = setting.Value
		}
	}
	name := fmt.Sprintf("%.12s", settings["vcs.revision"])
	if settings["vcs.modified"] == "true" {
		name += " (modified)"
	}
	return name
}

func setUp(commands []*cli.Command) {
	for _, command := range commands {
		command.HideHelpCommand = true // a disk may be called "help"
		command.OnUsageError = onUsageError
		setUp(command.Subcommands)
	}
}

func onUsageError(c *cli.Context, err error, _ bool) error {
	return usageError(c, "%s", rewordFlagError(err.Error(), flagNames(c.Command.Flags)))
}

func unknownCommand(c *cli.Context, name string) error {
	known := append(completions(c.App, []string{""}), "--version")
	if name == "import" {
		return usageError(c, "unknown command %q; sxfs list finds arrays, and sxfs mount --array NAME MOUNTPOINT mounts one", name)
	}
	for _, group := range []string{"disk", "snapshot"} {
		if slices.Contains(completions(c.App, []string{group, ""}), name) {
			return usageError(c, "unknown command %q; did you mean %s %[1]s?", name, group)
		}
	}
	return usageError(c, "unknown command %q%s", name, didYouMean(name, known))
}

// usageError reports a wrong command line and points at the help for it.
func usageError(c *cli.Context, format string, args ...any) error {
	return &exit.Failure{Code: exit.Usage, Message: fmt.Sprintf("%s (see %s --help)", fmt.Sprintf(format, args...), c.Command.HelpName)}
}
