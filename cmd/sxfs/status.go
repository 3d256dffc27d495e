package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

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
		Flags:     []cli.Flag{switchFlag("watch", "refresh every second until Ctrl-C (mounted arrays only)"), jsonFlag(), indexFlag()},
		Action:    func(c *cli.Context) error { return showStatus(c, out) },
	}
}

func showStatus(c *cli.Context, out *console) error {
	t, err := findTarget(c)
	if err != nil {
		return err
	}
	if c.Bool("watch") {
		if t.mount == nil || out.json {
			return usageError(c, "--watch needs the mount point of a mounted array, and does not go with --json")
		}
		return watchStatus(out, t)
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
	out.result(status, func(p *page) { p.status(status, t.names(status)) })
	return verdict(status, 0)
}

var stateColours = map[raid.State]colour{raid.Healthy: green, raid.Degraded: yellow, raid.Failed: red}

func (p *page) status(status raid.Status, names []string) {
	p.line("state:   %s", painted{stateColours[status.State], headline(status)})
	p.line("array:   %s", status.ID)
	p.line("layout:  %s", layout(status.Code, status.Width, status.Parity))
	if status.TotalBytes > 0 {
		p.line("space:   %s", space(status))
	}
	if status.Scrub.State != "" { // it is unknown with too few disks
		p.line("scrub:   %s", scrubState(status.Scrub))
	}
	for _, job := range runningJobs(status) {
		p.line("job:     %s %s", job.Name, progressBar(job.Progress))
	}
	p.line("")
	p.diskTable(status.Disks)
	p.list("Notes", status.Notes)
	p.troubles(status, names)
}

// runningJobs counts as a job the scrub that the array runs by itself.
func runningJobs(status raid.Status) (jobs []raid.Job) {
	if status.Job != nil {
		jobs = append(jobs, *status.Job)
	}
	if status.Scrub.State == "running" && (status.Job == nil || status.Job.Name != "scrub") {
		jobs = append(jobs, raid.Job{Name: "scrub", Progress: status.Scrub.Progress})
	}
	return jobs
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
	used := status.TotalBytes - status.FreeBytes
	text := fmt.Sprintf("%s, %s used, %s free", bar(used, status.TotalBytes), size(used), size(status.FreeBytes))
	if status.ReclaimableBytes > 0 {
		text += fmt.Sprintf(", of which %s is yet to be reclaimed", size(status.ReclaimableBytes))
	}
	return text
}

func layout(code string, width, parity int) string {
	return fmt.Sprintf("%s, %d data + %d parity", code, width-parity, parity)
}

func (p *page) diskTable(disks []raid.DiskStatus) {
	rows := [][]any{{"DISK", "ID", painted{plain, "STATE"}, "USED", "SIZE", painted{plain, "I/O ERRORS"}, painted{plain, "CHECKSUM ERRORS"}}}
	faults := func(n int64) painted {
		if n > 0 {
			return painted{yellow, fmt.Sprint(n)}
		}
		return painted{plain, "0"}
	}
	folded := 0
	for _, disk := range disks {
		if p.brief && disk.State == raid.Online && !disk.Leaving && !disk.Sick && disk.IOErrors+disk.ChecksumErrors == 0 {
			folded++
			continue
		}
		used, total := size(disk.UsedBytes), size(disk.SizeBytes)
		if isLost(disk) {
			used, total = "-", "-"
		}
		rows = append(rows, []any{disk.Path, fmt.Sprintf("%.*s", shortID, disk.ID), diskState(disk), used, total, faults(disk.IOErrors), faults(disk.ChecksumErrors)})
	}
	if len(rows) > 1 {
		p.table(rows)
	}
	if folded > 0 {
		p.line("Online with no errors: %s.", count(folded, "disk"))
	}
}

func diskState(disk raid.DiskStatus) painted {
	state := painted{green, string(disk.State)}
	if isLost(disk) {
		state = painted{red, strings.ToUpper(state.text)}
	}
	if disk.Sick && !isLost(disk) {
		state = painted{yellow, state.text}
	}
	if disk.Sick {
		state.text += ", sick"
	}
	if disk.Leaving {
		state.text += ", leaving"
	}
	return state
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
	var lost, replaced, usable int
	for _, disk := range status.Disks {
		if isLost(disk) {
			lost++
		} else if !disk.Leaving {
			usable++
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
		steps = append(steps, "The rest of the files can be read as before. Delete the damaged ones, or restore them from a backup.")
	}
	switch job := status.Job; {
	case job != nil && job.Name == "rebuild":
		steps = append(steps, "Wait for the rebuild.")
	case job != nil && job.Name == "remove" && lost <= replaced:
		steps = append(steps, "Wait for the disks that are leaving to be released.")
	case lost > 0 || status.State == raid.Degraded:
		if slices.ContainsFunc(status.Disks, func(d raid.DiskStatus) bool { return d.State == raid.Missing && !d.Leaving }) {
			steps = append(steps, "If a missing disk still works, plug it in, or name it with the others when you mount. Otherwise:")
		}
		needed := max(0, min(lost-replaced, status.Width-usable)) // disks beyond the width have room for it
		steps = append(steps, "sxfs rebuild "+strings.Repeat("--onto NEW_DISK ", needed)+array)
	}
	for _, disk := range status.Disks {
		if disk.Sick && disk.State == raid.Online && !disk.Leaving {
			steps = append(steps, fmt.Sprintf("Check the sick disk's cable, or replace it while it can be read: sxfs disk replace %s %s NEW_DISK", array, shellWords([]string{disk.Path})))
		}
	}
	return steps
}
