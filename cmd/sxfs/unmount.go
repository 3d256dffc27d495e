package main

import (
	"errors"
	"fmt"

	"github.com/urfave/cli/v2"

	"sxfs/cmd/sxfs/internal/terminal"
	"sxfs/fs"
)

func unmountCommand(out *terminal.Console) *cli.Command {
	return &cli.Command{
		Name:      "unmount",
		Aliases:   []string{"umount"},
		Usage:     "write all changes to the disks, and unmount",
		ArgsUsage: "MOUNTPOINT",
		Flags:     []cli.Flag{switchFlag("force", "unmount even if files are open or a disk hangs")},
		Action:    func(c *cli.Context) error { return unmount(c, out) },
	}
}

func unmount(c *cli.Context, out *terminal.Console) error {
	if c.NArg() != 1 {
		return usageError(c, "name one mount point")
	}
	paths, err := absolutePaths(c, c.Args().Slice())
	if err != nil {
		return err
	}
	client, err := findServer(c, paths[0])
	if errors.Is(err, fs.ErrNotMounted) {
		return fmt.Errorf("%w; sxfs status lists the mounted arrays", err)
	} else if err != nil {
		return err
	}
	switch err := client.Unmount(c.Bool("force")); {
	case errors.Is(err, fs.ErrDeadMount):
		out.Note("warning: the process that served %s had died; its last seconds of changes may be lost, but everything that fsync confirmed is safe", paths[0])
		return client.Clear()
	case errors.Is(err, fs.ErrLingering):
		out.Note("warning: unmounted with all changes on the disks, but %v; that disk stays locked until then, so leave it out of the next mount", err)
		return nil
	default:
		return err
	}
}
