package report

import (
	"fmt"
	"slices"

	"sxfs/cmd/sxfs/internal/human"
	"sxfs/cmd/sxfs/internal/terminal"
	"sxfs/raid"
)

// FileMap draws a row for each stripe of a file, and a column for each disk.
func FileMap(p *terminal.Page, parts []raid.FileStripe, disks []raid.DiskStatus, more bool) {
	heading, key := []any{"OFFSET", "LENGTH", "STRIPE"}, [][]any{}
	for i, disk := range disks {
		heading, key = append(heading, terminal.Painted{Colour: terminal.Plain, Text: fmt.Sprintf("%-2d", i+1)}), append(key, []any{i + 1, disk.Path, diskState(disk)})
	}
	rows := [][]any{heading}
	for _, part := range parts {
		row := []any{human.Size(part.Offset), human.Size(part.Length), part.Stripe}
		for _, disk := range disks {
			cell := terminal.Painted{Colour: terminal.Plain, Text: "."}
			if i := slices.IndexFunc(part.Strips, func(s raid.FileStrip) bool { return s.Disk == disk.ID }); i >= 0 {
				cell = stripCell(part.Strips[i])
			}
			row = append(row, cell)
		}
		if unwritten := len(slices.DeleteFunc(slices.Clone(part.Strips), func(s raid.FileStrip) bool { return s.Disk != "" })); unwritten > 0 {
			row = append(row, "lacks "+human.Count(unwritten, "strip"))
		} else if len(part.Strips) == 0 {
			row = append(row, "in the journal until the stripe is full")
		}
		rows = append(rows, row)
	}
	p.Table(rows)
	if more {
		p.Line("There is more; add --all to see every stripe.")
	}
	p.Line("\n%s this file's data, %s other data, %s parity,\n%s missing, %s damaged, . not used by this stripe\n",
		terminal.Painted{Colour: terminal.Green, Text: "D"}, "d", terminal.Painted{Colour: terminal.Cyan, Text: "P"}, terminal.Painted{Colour: terminal.Red, Text: "X"}, terminal.Painted{Colour: terminal.Red, Text: "!"})
	p.Table(key)
}

func stripCell(s raid.FileStrip) terminal.Painted {
	cell := terminal.Painted{Colour: terminal.Plain}
	if s.FileBytes > 0 {
		cell = terminal.Painted{Colour: terminal.Green, Text: "D"}
	} else if s.DataBytes > 0 {
		cell.Text = "d"
	} else {
		cell.Colour = terminal.Cyan
	}
	if s.ParityBytes > 0 {
		cell.Text += "P"
	}
	switch s.State {
	case "missing":
		return terminal.Painted{Colour: terminal.Red, Text: "X"}
	case "damaged":
		return terminal.Painted{Colour: terminal.Red, Text: "!"}
	}
	return cell
}
