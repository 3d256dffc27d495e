package main

import (
	"context"

	"github.com/urfave/cli/v2"

	"sxfs/cmd/sxfs/internal/report"
	"sxfs/cmd/sxfs/internal/terminal"
	"sxfs/fs"
	"sxfs/raid"
)

func reshapeCommand(out *terminal.Console) *cli.Command {
	return &cli.Command{
		Name:      "reshape",
		Usage:     "rewrite a mounted array in another layout",
		ArgsUsage: "MOUNTPOINT",
		Flags: jobFlags(
			&cli.IntFlag{Base: 10, Name: "parity", Usage: "survive the loss of any `M` disks", DefaultText: "as now"},
			&cli.IntFlag{Base: 10, Name: "width", Usage: "spread each stripe over `N` disks", DefaultText: "as now"},
			&cli.StringFlag{Name: "code", Usage: "use the erasure code `NAME`, as for create", DefaultText: "the best for a new parity or width"},
			switchFlag("cancel", "give up, as disk cancel does"),
		),
		Action: func(c *cli.Context) error { return reshape(c, out) },
	}
}

func reshape(c *cli.Context, out *terminal.Console) error {
	if c.NArg() != 1 {
		return usageError(c, "name one mount point")
	}
	if err := checkLayoutFlags(c); err != nil {
		return err
	}
	target := raid.ReshapeOptions{Parity: c.Int("parity"), Width: c.Int("width"), Code: c.String("code")}
	if c.Bool("cancel") {
		if target != (raid.ReshapeOptions{}) {
			return usageError(c, "--cancel takes no layout")
		}
		return cancelChanges(c, out)
	}
	return runChange(c, out, change{
		name: "reshape",
		run: func(ctx context.Context, mount *fs.Client, progress func(raid.Progress)) (raid.RebuildReport, error) {
			return mount.Reshape(ctx, target, progress)
		},
		done: func(s raid.Status) string { return "Reshaped to " + report.Layout(s.Code, s.Width, s.Parity) + "." },
	})
}
