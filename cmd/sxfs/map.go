package main

import (
	"fmt"
	"math"

	"github.com/urfave/cli/v2"

	"sxfs/cmd/sxfs/internal/human"
	"sxfs/cmd/sxfs/internal/report"
	"sxfs/cmd/sxfs/internal/terminal"
	"sxfs/fs"
	"sxfs/raid"
)

// mappedStripes is how much of a file is drawn unless all is asked for.
const mappedStripes = 24

func mapCommand(out *terminal.Console) *cli.Command {
	return &cli.Command{
		Name:      "map",
		Usage:     "show which disks hold each part of a file",
		ArgsUsage: "FILE",
		Flags:     []cli.Flag{switchFlag("all", fmt.Sprintf("show every stripe, not only the first %d", mappedStripes)), jsonFlag()},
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
	most := mappedStripes
	if c.Bool("all") || out.JSON {
		most = math.MaxInt
	}
	stripes, runs, cut := []raid.FileStripe{}, 0, false
	for from := int64(0); ; {
		more, err := mount.Map(inode, from)
		if err != nil {
			return err
		}
		if len(more) == 0 {
			break
		}
		for _, s := range more {
			runs += s.Runs
		}
		drawn := min(len(more), most-len(stripes))
		stripes, cut = append(stripes, more[:drawn]...), cut || drawn < len(more)
		from = more[len(more)-1].Offset + more[len(more)-1].Length
	}
	out.Result(struct {
		Runs    int               `json:"runs"`
		Stripes []raid.FileStripe `json:"stripes"`
		Disks   []raid.DiskStatus `json:"disks"`
	}{runs, stripes, status.Disks}, func(p *terminal.Page) {
		if len(stripes) == 0 {
			p.Line("The file has no data, so it uses no stripes.")
			return
		}
		report.FileMap(p, stripes, status.Disks, cut)
		p.Line("\nThe file lies in %s.", human.Count(runs, "run"))
	})
	return nil
}
