package main

import (
	"fmt"
	"math"
	"slices"

	"github.com/urfave/cli/v2"

	"sxfs/fs"
	"sxfs/raid"
)

// mappedRuns is how much of a file is drawn unless all is asked for.
const mappedRuns = 24

func mapCommand(out *console) *cli.Command {
	return &cli.Command{
		Name:      "map",
		Usage:     "draw where a file's stripes lie on the disks",
		ArgsUsage: "FILE",
		Flags:     []cli.Flag{switchFlag("all", fmt.Sprintf("draw every stripe, not only the first %d", mappedRuns)), jsonFlag()},
		Action:    func(c *cli.Context) error { return mapFile(c, out) },
	}
}

func mapFile(c *cli.Context, out *console) error {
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
	if c.Bool("all") || out.json {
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
	out.result(struct {
		Stripes []raid.FileStripe `json:"stripes"`
		Disks   []raid.DiskStatus `json:"disks"`
	}{runs, status.Disks}, func(p *page) {
		if len(runs) == 0 {
			p.line("The file has no data, so it lies in no stripe.")
			return
		}
		p.fileMap(runs[:min(most, len(runs))], status.Disks, len(runs) > most)
	})
	return nil
}

func (p *page) fileMap(runs []raid.FileStripe, disks []raid.DiskStatus, more bool) {
	heading, key := []any{"OFFSET", "LENGTH", "STRIPE"}, [][]any{}
	for i, disk := range disks {
		heading, key = append(heading, painted{plain, fmt.Sprintf("%-2d", i+1)}), append(key, []any{i + 1, disk.Path, diskState(disk)})
	}
	rows := [][]any{heading}
	for _, run := range runs {
		row := []any{size(run.Offset), size(run.Length), run.Stripe}
		for _, disk := range disks {
			cell := painted{plain, "."}
			if i := slices.IndexFunc(run.Strips, func(s raid.FileStrip) bool { return s.Disk == disk.ID }); i >= 0 {
				cell = stripCell(run.Strips[i])
			}
			row = append(row, cell)
		}
		if unwritten := len(slices.DeleteFunc(slices.Clone(run.Strips), func(s raid.FileStrip) bool { return s.Disk != "" })); unwritten > 0 {
			row = append(row, "lacks "+count(unwritten, "strip"))
		} else if len(run.Strips) == 0 {
			row = append(row, "in the journal until the stripe is full")
		}
		rows = append(rows, row)
	}
	if p.table(rows); more {
		p.line("There is more, which --all draws.")
	}
	p.line("\n%s this file's data, %s other data, %s parity,\n%s missing, %s damaged, . no part of the stripe\n",
		painted{green, "D"}, "d", painted{cyan, "P"}, painted{red, "X"}, painted{red, "!"})
	p.table(key)
}

func stripCell(s raid.FileStrip) painted {
	cell := painted{colour: plain}
	if s.FileBytes > 0 {
		cell = painted{green, "D"}
	} else if s.DataBytes > 0 {
		cell.text = "d"
	} else {
		cell.colour = cyan
	}
	if s.ParityBytes > 0 {
		cell.text += "P"
	}
	switch s.State {
	case "missing":
		return painted{red, "X"}
	case "damaged":
		return painted{red, "!"}
	}
	return cell
}
