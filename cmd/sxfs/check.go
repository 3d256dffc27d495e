package main

import (
	"github.com/urfave/cli/v2"

	"sxfs/cmd/sxfs/internal/exit"
	"sxfs/cmd/sxfs/internal/human"
	"sxfs/cmd/sxfs/internal/report"
	"sxfs/cmd/sxfs/internal/terminal"
	"sxfs/raid"
)

func checkCommand(out *terminal.Console) *cli.Command {
	return &cli.Command{
		Name:      "check",
		Usage:     "check the metadata for consistency, and change nothing",
		ArgsUsage: "ARRAY",
		Flags:     []cli.Flag{keyFileFlag(), jsonFlag(), indexFlag()},
		Action:    func(c *cli.Context) error { return check(c, out) },
	}
}

type checkResult struct {
	raid.CheckReport
	State        raid.State `json:"state"`
	DamagedFiles []string   `json:"damaged_files"`
}

func check(c *cli.Context, out *terminal.Console) error {
	t, err := findTarget(c)
	if err != nil {
		return err
	}
	var (
		found  raid.CheckReport
		status raid.Status
	)
	err = t.use(out, true, func(a array) (err error) {
		found, err = a.Check()
		if err != nil {
			return err
		}
		status, err = a.Status()
		return err
	})
	if err != nil {
		return err
	}
	out.Result(checkResult{found, status.State, status.DamagedFiles}, func(p *terminal.Page) {
		p.Line("Checked %s, %s, %s and %s: %s.", human.Count(found.Inodes, "inode"), human.Count(found.Entries, "name"),
			human.Count(found.Extents, "extent"), human.Count(found.Stripes, "stripe"), human.Count(len(found.Problems), "problem"))
		p.Line("The array is %s.", report.Headline(status))
		p.List("Inconsistencies", found.Problems)
		if len(found.Problems) > 0 {
			p.List("Next", []string{"Copy your files elsewhere, and report this output as a bug in sxfs."})
		} else {
			report.Problems(p, status, t.names(status))
		}
	})
	if len(found.Problems) > 0 {
		return exit.Failed
	}
	return exit.Verdict(status, 0)
}
