package main

import (
	"errors"
	"fmt"
	"strings"
	"text/tabwriter"

	"github.com/urfave/cli/v2"

	"sxfs/raid"
)

// shortID is how many characters of a disk's id the table shows.
const shortID = 8

func statusCommand(out *console) *cli.Command {
	return &cli.Command{
		Name:      "status",
		Usage:     "show an array's health and its disks",
		ArgsUsage: "ARRAY",
		Flags:     []cli.Flag{jsonFlag(), indexFlag()},
		Action:    func(c *cli.Context) error { return showStatus(c, out) },
	}
}

func showStatus(c *cli.Context, out *console) error {
	t, err := findTarget(c)
	if err != nil {
		return err
	}
	var status raid.Status
	err = t.use(out, true, func(a array) (err error) {
		status, err = a.Status()
		return err
	})
	if tooFew, ok := errors.AsType[*raid.TooFewDisksError](err); ok {
		status = tooFew.Status
	} else if err != nil {
		return err
	}
	out.result(status, func(p *page) {
		p.line("state:   %s", headline(status))
		p.line("array:   %s", status.ID)
		p.line("layout:  %s", layout(status.Code, status.Width, status.Parity))
		if status.TotalBytes > 0 {
			p.line("space:   %s", space(status))
		}
		if status.Scrub.State != "" { // it is unknown with too few disks
			p.line("scrub:   %s", scrubState(status.Scrub))
		}
		if job := status.Job; job != nil {
			p.line("job:     %s at %s", job.Name, share(job.Progress))
		}
		p.line("")
		p.diskTable(status.Disks)
		p.list("Notes", status.Notes)
		p.troubles(status, t.names(status))
	})
	return verdict(status, 0)
}

// headline gives the state and what it means, in a few words.
func headline(status raid.Status) string {
	switch {
	case len(status.DamagedFiles) > 0:
		return fmt.Sprintf("%s, with %s", status.State, count(len(status.DamagedFiles), "damaged file"))
	case status.State == raid.Failed:
		return string(status.State)
	case status.CanLose < 1:
		return fmt.Sprintf("%s, and cannot lose another disk", status.State)
	case status.State == raid.Degraded:
		return fmt.Sprintf("%s, and can lose %s", status.State, count(status.CanLose, "more disk"))
	default:
		return fmt.Sprintf("%s, and can lose any %s", status.State, count(status.CanLose, "disk"))
	}
}

func space(status raid.Status) string {
	text := fmt.Sprintf("%s used, %s free", size(status.TotalBytes-status.FreeBytes), size(status.FreeBytes))
	if status.ReclaimableBytes > 0 {
		text += fmt.Sprintf(", of which %s is yet to be reclaimed", size(status.ReclaimableBytes))
	}
	return text
}

func layout(code string, width, parity int) string {
	return fmt.Sprintf("%s, %d data + %d parity", code, width-parity, parity)
}

func (p *page) diskTable(disks []raid.DiskStatus) {
	table := tabwriter.NewWriter(p, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "DISK\tID\tSTATE\tUSED\tSIZE\tI/O ERRORS\tCHECKSUM ERRORS")
	for _, disk := range disks {
		state, used, total := string(disk.State), size(disk.UsedBytes), size(disk.SizeBytes)
		if isLost(disk) {
			state, used, total = strings.ToUpper(state), "-", "-"
		}
		if disk.Leaving {
			state += ", leaving"
		}
		fmt.Fprintf(table, "%s\t%.*s\t%s\t%s\t%s\t%d\t%d\n",
			printable(disk.Path), shortID, disk.ID, state, used, total, disk.IOErrors, disk.ChecksumErrors)
	}
	_ = table.Flush() // a page takes every write
}

func isLost(disk raid.DiskStatus) bool {
	return disk.State == raid.Missing || disk.State == raid.Faulted
}

// troubles lists what is wrong with the array and what to do next.
func (p *page) troubles(status raid.Status, names []string) {
	p.list("Problems", status.Problems)
	p.list("Damaged files", damagedBytes(status.DamagedRanges))
	p.list("Next", nextSteps(status, shellWords(names)))
}

// damagedBytes gives a line to each file, with the first few of its sorted ranges.
func damagedBytes(ranges []raid.DamagedRange) (lines []string) {
	const shown = 4
	for len(ranges) > 0 {
		path, n := ranges[0].Path, 0
		var parts []string
		for ; n < len(ranges) && ranges[n].Path == path; n++ {
			if r := ranges[n]; n < shown {
				parts = append(parts, fmt.Sprintf("%d-%d", r.Offset, r.Offset+r.Length-1))
			}
		}
		line := path + ": bytes " + strings.Join(parts, ", ")
		if n > shown {
			line += fmt.Sprintf(" and %s, which status --json lists", count(n-shown, "more range"))
		}
		lines, ranges = append(lines, line), ranges[n:]
	}
	return lines
}

func nextSteps(status raid.Status, array string) (steps []string) {
	var lost, replaced int
	for _, disk := range status.Disks {
		if isLost(disk) {
			lost++
		}
		if disk.State == raid.Spare || isLost(disk) && disk.Leaving {
			replaced++
		}
	}
	if lost > status.Parity && status.State == raid.Failed {
		return []string{
			fmt.Sprintf("Bring back at least %s. A running mount takes a disk back at any path that it was given.", count(lost-status.Parity, "lost disk")),
			"If that cannot be done, mount with -o ro,salvage to read what is left.",
		}
	}
	if len(status.DamagedFiles) > 0 {
		steps = append(steps, "Delete the damaged files, or restore them from a backup.")
	}
	switch job := status.Job; {
	case job != nil && job.Name == "rebuild":
		steps = append(steps, "Wait for the rebuild.")
	case job != nil && job.Name == "remove" && lost <= replaced:
		steps = append(steps, "Wait for the disks that are leaving to be released.")
	case lost > 0 || status.State == raid.Degraded:
		steps = append(steps, "sxfs rebuild "+strings.Repeat("--onto NEW_DISK ", max(lost-replaced, 0))+array)
	}
	return steps
}
