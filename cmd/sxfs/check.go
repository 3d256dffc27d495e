package main

import (
	"github.com/urfave/cli/v2"

	"sxfs/raid"
)

func checkCommand(out *console) *cli.Command {
	return &cli.Command{
		Name:      "check",
		Usage:     "verify that the metadata agrees with itself, changing nothing",
		ArgsUsage: "ARRAY",
		Flags:     []cli.Flag{jsonFlag(), indexFlag()},
		Action:    func(c *cli.Context) error { return check(c, out) },
	}
}

type checkResult struct {
	raid.CheckReport
	State        raid.State `json:"state"`
	DamagedFiles []string   `json:"damaged_files"`
}

func check(c *cli.Context, out *console) error {
	t, err := findTarget(c)
	if err != nil {
		return err
	}
	var (
		report raid.CheckReport
		status raid.Status
	)
	err = t.use(out, true, func(a array) (err error) {
		if report, err = a.Check(); err != nil {
			return err
		}
		status, err = a.Status()
		return err
	})
	if err != nil {
		return err
	}
	out.result(checkResult{report, status.State, status.DamagedFiles}, func(p *page) {
		p.line("Checked %s, %s, %s and %s: %s.", count(report.Inodes, "inode"), count(report.Entries, "name"),
			count(report.Extents, "extent"), count(report.Stripes, "stripe"), count(len(report.Problems), "contradiction"))
		p.line("The array is %s.", headline(status))
		p.list("Contradictions", report.Problems)
		if len(report.Problems) > 0 {
			p.list("Next", []string{"Copy your files elsewhere, and report this output as a bug in sxfs."})
		} else {
			p.troubles(status, t.names(status))
		}
	})
	if len(report.Problems) > 0 {
		return exitFailed
	}
	return verdict(status, 0)
}
