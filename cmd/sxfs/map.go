package main

import (
	"fmt"
	"math"

	"github.com/urfave/cli/v2"

	"sxfs/cmd/sxfs/internal/report"
	"sxfs/cmd/sxfs/internal/terminal"
	"sxfs/fs"
	"sxfs/raid"
)

// mappedRuns is how much of a file is drawn unless all is asked for.
const mappedRuns = 24

func mapCommand(out *terminal.Console) *cli.Command {
	return &cli.Command{
		Name:      "map",
		Usage:     "draw where a file's stripes lie on the disks",
		ArgsUsage: "FILE",
		Flags:     []cli.Flag{switchFlag("all", fmt.Sprintf("draw every stripe, not only the first %d", mappedRuns)), jsonFlag()},
		Action:    func(c *cli.Context) error { return mapFile(c, out) },
	}
}

func mapFile(c *cli.Context, out *terminal.Console) error {
	if c.NArg() != 1 {
		return usageError(c, "name one file")
	}
	mount, inode, err := fs.FindFile(c.Args().First())
	if err != nil {
		return err
	}
	status, err := mount.Status()
	if err != nil {
		return err
	}
	most := mappedRuns
	if c.Bool("all") || out.JSON {
		most = math.MaxInt
	}
	runs := []raid.FileStripe{}
	for from := int64(0); len(runs) <= most; {
		more, err := mount.Map(inode, from)
		if err != nil {
			return err
		}
		if len(more) == 0 {
			break
		}
		runs = append(runs, more...)
		from = more[len(more)-1].Offset + more[len(more)-1].Length
	}
	out.Result(struct {
		Stripes []raid.FileStripe `json:"stripes"`
		Disks   []raid.DiskStatus `json:"disks"`
	}{runs, status.Disks}, func(p *terminal.Page) {
		if len(runs) == 0 {
			p.Line("The file has no data, so it lies in no stripe.")
			return
		}
		report.FileMap(p, runs[:min(most, len(runs))], status.Disks, len(runs) > most)
	})
	return nil
}
