package main

import (
	"context"
	"fmt"

	"github.com/urfave/cli/v2"

	"sxfs/cmd/sxfs/internal/human"
	"sxfs/cmd/sxfs/internal/report"
	"sxfs/cmd/sxfs/internal/terminal"
	"sxfs/fs"
	"sxfs/raid"
)

func reshapeCommand(out *terminal.Console) *cli.Command {
	return &cli.Command{
		Name:        "reshape",
		Usage:       "change the parity, width or code of a mounted array",
		Description: "It rewrites all data, while the array stays in use. With no flag, it finishes a reshape that was cancelled.",
		ArgsUsage:   "MOUNTPOINT",
		Flags: jobFlags(
			&cli.IntFlag{Base: 10, Name: "parity", Usage: "survive the loss of any `M` disks", DefaultText: "as now"},
			&cli.IntFlag{Base: 10, Name: "width", Usage: "spread each stripe over `N` disks", DefaultText: "as now"},
			&cli.StringFlag{Name: "code", Usage: "use the erasure code `NAME`, as for create", DefaultText: "the best for a new parity or width"},
			switchFlag("dry-run", "say what the array would become, and change nothing"),
			yesFlag(),
			switchFlag("cancel", "cancel the reshape; the same as sxfs disk cancel"),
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
	layout := raid.ReshapeOptions{Parity: c.Int("parity"), Width: c.Int("width"), Code: c.String("code")}
	if c.Bool("cancel") {
		if layout != (raid.ReshapeOptions{}) || c.Bool("dry-run") {
			return usageError(c, "--cancel cannot be used with a layout or with --dry-run")
		}
		return cancelChanges(c, out)
	}
	if c.Bool("dry-run") {
		return planReshape(c, out, layout)
	}
	return runChange(c, out, change{
		vet: func(t target) error {
			status, err := t.mount.Status()
			if err != nil {
				return err
			}
			return confirm(c, out, parityDoubts(status, layout.Parity))
		},
		name: "reshape",
		run: func(ctx context.Context, mount *fs.Client, progress func(raid.Progress)) (raid.RebuildReport, error) {
			return mount.Reshape(ctx, layout, progress)
		},
		done: func(s raid.Status) string { return "Reshaped to " + report.Layout(s.Code, s.Width, s.Parity) + "." },
	})
}

func parityDoubts(status raid.Status, parity int) []string {
	if parity == 0 || parity >= status.Parity {
		return nil
	}
	return []string{fmt.Sprintf("this lowers the parity from %d to %d: the array will survive the loss of only %s", status.Parity, parity, human.Count(parity, "disk"))}
}

func planReshape(c *cli.Context, out *terminal.Console, layout raid.ReshapeOptions) error {
	t, err := findMount(c)
	if err != nil {
		return err
	}
	planned, err := t.mount.PlanReshape(layout)
	if err != nil {
		return t.fillIn(err)
	}
	now, err := t.mount.Status()
	if err != nil {
		return err
	}
	warnings := append(append([]string{}, parityDoubts(now, planned.Parity)...), planned.Warnings...)
	out.Warn(warnings)
	out.Result(struct {
		Code       string   `json:"code"`
		Width      int      `json:"width"`
		Parity     int      `json:"parity"`
		TotalBytes int64    `json:"total_bytes"`
		Warnings   []string `json:"warnings"`
	}{planned.Code, planned.Width, planned.Parity, planned.UsableBytes, warnings}, func(p *terminal.Page) {
		p.Table([][]any{
			{"", "LAYOUT", "CAN LOSE", "HOLDS"},
			{"now", report.Layout(now.Code, now.Width, now.Parity), human.Count(now.Parity, "disk"), human.Size(now.TotalBytes)},
			{"after", report.Layout(planned.Code, planned.Width, planned.Parity), human.Count(planned.Parity, "disk"), human.Size(planned.UsableBytes)},
		})
		if planned.Code != now.Code || planned.Width != now.Width || planned.Parity != now.Parity {
			p.Line("The reshape would rewrite %s of data.", human.Size(now.TotalBytes-now.FreeBytes))
		}
		p.Line("Nothing was changed. To reshape, run the same command without --dry-run.")
	})
	return nil
}
