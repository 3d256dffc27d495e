package main

import (
	"context"
	"fmt"
	"slices"

	"github.com/dustin/go-humanize"
	"github.com/urfave/cli/v2"

	"sxfs/raid"
)

// A control is a flag that steers the scrub instead of starting one.
type control struct {
	flag, usage string
	apply       func(array) error
}

var controls = []control{
	{"pause", "stop the scrub under way, and start none until --resume", array.PauseScrub},
	{"resume", "let a paused scrub go on in the background", array.ResumeScrub},
	{"cancel", "give up the scrub under way", array.CancelScrub},
}

func scrubCommand(out *console) *cli.Command {
	var flags []cli.Flag
	for _, control := range controls {
		flags = append(flags, switchFlag(control.flag, control.usage))
	}
	return &cli.Command{
		Name:      "scrub",
		Usage:     "read everything, and repair what is damaged",
		ArgsUsage: "ARRAY",
		Flags:     jobFlags(flags...),
		Action: func(c *cli.Context) error {
			switch given := slices.DeleteFunc(slices.Clone(controls), func(k control) bool { return !c.Bool(k.flag) }); {
			case len(given) == 0:
				return runJob(c, out, scrub)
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
	summary := fmt.Sprintf("Scrubbed %s: %s repaired, %s beyond repair.", size(report.BytesRead), count(report.Repaired, "block"), count(report.Unrecoverable, "stripe"))
	if report.Unverified > 0 {
		summary += fmt.Sprintf(" Parts of %s are on disks that are gone, and will be verified if those come back.", count(report.Unverified, "stripe"))
	}
	return outcome{report: report, summary: summary, unrecoverable: report.Unrecoverable}, err
}

func steerScrub(c *cli.Context, out *console, how control) error {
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
	out.result(status.Scrub, func(p *page) { p.line("The scrub is %s.", scrubState(status.Scrub)) })
	return nil
}

// scrubState says in a few words where the scrubbing stands.
func scrubState(s raid.ScrubStatus) string {
	text := s.State
	if s.State == "paused" && s.Total > 0 {
		text += fmt.Sprintf(" at %d%% %s", 100*s.Done/s.Total, pace(s.Progress))
	}
	if s.Finished.IsZero() {
		return text + "; none has finished yet"
	}
	return fmt.Sprintf("%s; the last finished on %s (%s)", text, s.Finished.Local().Format("2006-01-02 at 15:04"), humanize.Time(s.Finished))
}
