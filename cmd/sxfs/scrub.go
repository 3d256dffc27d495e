package main

import (
	"context"
	"fmt"
	"slices"

	"github.com/urfave/cli/v2"

	"sxfs/cmd/sxfs/internal/human"
	"sxfs/cmd/sxfs/internal/report"
	"sxfs/cmd/sxfs/internal/terminal"
	"sxfs/raid"
)

// A control is a flag that steers the scrub instead of starting one.
type control struct {
	flag, usage string
	apply       func(array) error
}

var controls = []control{
	{"pause", "pause the running scrub, and start no new one until --resume", array.PauseScrub},
	{"resume", "continue a paused scrub in the background", array.ResumeScrub},
	{"cancel", "cancel the running scrub", array.CancelScrub},
}

func scrubCommand(out *terminal.Console) *cli.Command {
	var flags []cli.Flag
	for _, control := range controls {
		flags = append(flags, switchFlag(control.flag, control.usage))
	}
	return &cli.Command{
		Name:      "scrub",
		Usage:     "read and verify all data, and repair what is damaged",
		ArgsUsage: "ARRAY",
		Flags:     jobFlags(flags...),
		Action: func(c *cli.Context) error {
			switch given := slices.DeleteFunc(slices.Clone(controls), func(k control) bool { return !c.Bool(k.flag) }); {
			case len(given) == 0:
				t, err := findTarget(c)
				if err != nil {
					return err
				}
				return runJob(c, out, t, scrub)
			case len(given) > 1 || c.Bool("background"):
				return usageError(c, "give only one of --pause, --resume, --cancel and --background")
			default:
				return steerScrub(c, out, given[0])
			}
		},
	}
}

func scrub(ctx context.Context, a array, progress func(raid.Progress)) (outcome, error) {
	report, err := a.Scrub(ctx, progress)
	summary := fmt.Sprintf("Scrubbed %s: %s repaired, %s beyond repair.", human.Size(report.BytesRead), human.Count(report.Repaired, "block"), human.Count(report.Unrecoverable, "stripe"))
	if report.Unverified > 0 {
		summary += fmt.Sprintf(" Parts of %s are on missing disks, and will be verified if the disks come back.", human.Count(report.Unverified, "stripe"))
	}
	return outcome{report: report, summary: summary, unrecoverable: report.Unrecoverable}, err
}

func steerScrub(c *cli.Context, out *terminal.Console, how control) error {
	t, err := findTarget(c)
	if err != nil {
		return err
	}
	var status raid.Status
	err = t.use(out, false, func(a array) (err error) {
		if err := how.apply(a); err != nil {
			return fmt.Errorf("%s the scrub: %w", how.flag, err)
		}
		status, err = a.Status()
		return err
	})
	if err != nil {
		return err
	}
	out.Result(status.Scrub, func(p *terminal.Page) { p.Line("The scrub is %s.", report.ScrubState(status.Scrub)) })
	return nil
}
