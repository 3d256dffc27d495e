// Package report puts an array's status and a file's map into words and tables.
//
// It works from the values that it is given and never calls an array, so the same
// status reads the same in every command, mounted or not.
package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"sxfs/cmd/sxfs/internal/human"
	"sxfs/cmd/sxfs/internal/terminal"
	"sxfs/raid"
)

// ShortID is how many characters of an id the tables show.
const ShortID = 8

var stateColours = map[raid.State]terminal.Colour{raid.Healthy: terminal.Green, raid.Degraded: terminal.Yellow, raid.Failed: terminal.Red}

// Status draws an array's whole status. Names stand for the array in suggested commands.
func Status(p *terminal.Page, status raid.Status, names []string) {
	p.Line("state:   %s", terminal.Painted{Colour: stateColours[status.State], Text: Headline(status)})
	p.Line("array:   %s", Title(status.Name, status.ID))
	p.Line("layout:  %s", Layout(status.Code, status.Width, status.Parity))
	if status.Locked {
		p.Line("keys:    encrypted, with %s; locked", human.Count(len(status.Keys), "key"))
	} else if status.Encrypted {
		p.Line("keys:    encrypted, with %s", human.Count(len(status.Keys), "key"))
	}
	if status.TotalBytes > 0 {
		p.Line("space:   %s", space(status))
	}
	if status.SnapshotBytes > 0 {
		p.Line("         snapshots hold %s of the used space", human.Size(status.SnapshotBytes))
	}
	if compresses(status) {
		p.Line("data:    %s", compression(status))
	}
	if status.Scrub.State != "" { // it is unknown with too few disks
		p.Line("scrub:   %s", ScrubState(status.Scrub))
	}
	for _, job := range RunningJobs(status) {
		p.Line("job:     %s %s", job.Name, human.ProgressBar(job.Progress))
	}
	p.Line("")
	diskTable(p, status.Disks, status.Locked)
	driveTable(p, status.Disks)
	p.List("Notes", status.Notes)
	Problems(p, status, names)
}

// RunningJobs counts as a job the scrub that the array runs by itself.
func RunningJobs(status raid.Status) (jobs []raid.Job) {
	if status.Job != nil {
		jobs = append(jobs, *status.Job)
	}
	if status.Scrub.State == "running" && (status.Job == nil || status.Job.Name != "scrub") {
		jobs = append(jobs, raid.Job{Name: "scrub", Progress: status.Scrub.Progress})
	}
	return jobs
}

// Headline gives the state and what it means, in a few words.
func Headline(status raid.Status) string {
	switch {
	case len(status.DamagedFiles) > 0:
		return fmt.Sprintf("%s, with %s", status.State, human.Count(len(status.DamagedFiles), "damaged file"))
	case status.State == raid.Failed:
		return string(status.State)
	case status.CanLose < 1:
		return fmt.Sprintf("%s, and cannot lose another disk", status.State)
	case status.State == raid.Degraded:
		return fmt.Sprintf("%s, and can lose %s", status.State, human.Count(status.CanLose, "more disk"))
	default:
		return fmt.Sprintf("%s, and can lose any %s", status.State, human.Count(status.CanLose, "disk"))
	}
}

func space(status raid.Status) string {
	used := status.TotalBytes - status.FreeBytes
	text := fmt.Sprintf("%s, %s used, %s free", human.Bar(used, status.TotalBytes), human.Size(used), human.Size(status.FreeBytes))
	if status.ReclaimableBytes > 0 {
		text += fmt.Sprintf(", of which %s is deleted data that is not reclaimed yet", human.Size(status.ReclaimableBytes))
	}
	return text
}

// compresses tells whether an array has compressed data, or will get some.
func compresses(status raid.Status) bool {
	return status.Compression != "" && status.Compression != "none" || status.CompressionRatio != 0 && status.CompressionRatio != 1
}

func compression(status raid.Status) string {
	text := "compression is " + status.Compression
	if status.CompressionRatio > 0 { // it is unknown without the key
		text += fmt.Sprintf(", and the ratio is %.2f", status.CompressionRatio)
	}
	return text
}

// Layout names a code and its geometry.
func Layout(code string, width, parity int) string {
	return fmt.Sprintf("%s, %d data + %d parity", code, width-parity, parity)
}

func diskTable(p *terminal.Page, disks []raid.DiskStatus, locked bool) {
	rows := [][]any{{"DISK", "ID", terminal.Painted{Colour: terminal.Plain, Text: "STATE"}, "USED", "SIZE", terminal.Painted{Colour: terminal.Plain, Text: "I/O ERRORS"}, terminal.Painted{Colour: terminal.Plain, Text: "CHECKSUM ERRORS"}}}
	faults := func(n int64) terminal.Painted {
		if n > 0 {
			return terminal.Painted{Colour: terminal.Yellow, Text: fmt.Sprint(n)}
		}
		return terminal.Painted{Colour: terminal.Plain, Text: "0"}
	}
	folded := 0
	for _, disk := range disks {
		if p.Brief && isWell(disk) {
			folded++
			continue
		}
		used, total := human.Size(disk.UsedBytes), human.Size(disk.SizeBytes)
		if IsLost(disk) {
			used, total = "-", "-"
		} else if locked {
			used = "-"
		}
		rows = append(rows, []any{disk.Path, fmt.Sprintf("%.*s", ShortID, disk.ID), diskState(disk), used, total, faults(disk.IOErrors), faults(disk.ChecksumErrors)})
	}
	if len(rows) > 1 {
		p.Table(rows)
	}
	if folded > 0 {
		p.Line("Online with no errors: %s.", human.Count(folded, "disk"))
	}
}

func isWell(disk raid.DiskStatus) bool {
	return disk.State == raid.Online && !disk.Leaving && !disk.Sick && disk.IOErrors+disk.ChecksumErrors == 0
}

// driveTable tells which drive to pull.
func driveTable(p *terminal.Page, disks []raid.DiskStatus) {
	rows := [][]any{{"DISK", "MODEL", "SERIAL"}}
	for _, disk := range disks {
		if disk.Model+disk.Serial != "" && (!p.Brief || !isWell(disk)) {
			rows = append(rows, []any{disk.Path, cmp.Or(disk.Model, "-"), cmp.Or(disk.Serial, "-")})
		}
	}
	if len(rows) > 1 {
		p.Line("")
		p.Table(rows)
	}
}

func diskState(disk raid.DiskStatus) terminal.Painted {
	state := terminal.Painted{Colour: terminal.Green, Text: string(disk.State)}
	if IsLost(disk) {
		state = terminal.Painted{Colour: terminal.Red, Text: strings.ToUpper(state.Text)}
	}
	if disk.State == raid.Missing && disk.Error != "" {
		state.Text = "UNUSABLE"
	}
	if disk.Sick && !IsLost(disk) {
		state = terminal.Painted{Colour: terminal.Yellow, Text: state.Text}
	}
	if disk.Sick {
		state.Text += ", sick"
	}
	if disk.Leaving {
		state.Text += ", leaving"
	}
	return state
}

// IsLost tells whether a disk is missing or has failed.
func IsLost(disk raid.DiskStatus) bool {
	return disk.State == raid.Missing || disk.State == raid.Faulted
}

// Problems lists what is wrong with the array and what to do next.
func Problems(p *terminal.Page, status raid.Status, names []string) {
	p.List("Problems", status.Problems)
	p.List("Damaged files", damagedBytes(status.DamagedRanges))
	p.List("Next", nextSteps(status, names))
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
			line += fmt.Sprintf(" and %s, which status --json lists", human.Count(n-shown, "more range"))
		}
		lines, ranges = append(lines, line), ranges[n:]
	}
	return lines
}

func nextSteps(status raid.Status, names []string) (steps []string) {
	array := human.ShellWords(names)
	var lost, replaced, usable, blocked int
	for _, disk := range status.Disks {
		if IsLost(disk) {
			lost++
		} else if !disk.Leaving {
			usable++
		}
		if disk.State == raid.Spare || IsLost(disk) && disk.Leaving {
			replaced++
		}
		if disk.Error != "" && !disk.Leaving {
			blocked++
		}
	}
	if blocked > 0 {
		steps = append(steps, "Correct the errors that keep sxfs from using the disks above. Their data may be intact.")
	}
	if lost > status.Parity && status.State == raid.Failed {
		steps = append(steps, fmt.Sprintf("Attach at least %d of the lost disks again.", lost-status.Parity), afterRenaming(status, names))
		if !isMounted(status, names) && blocked == 0 {
			steps = append(steps, "If the disks are lost for good, read what is left by mounting with -o ro,salvage.")
		}
		return steps
	}
	if len(status.DamagedFiles) > 0 {
		steps = append(steps, "All other files can be read as before. Delete the damaged files, or restore them from a backup.")
		if status.SnapshotBytes > 0 {
			steps = append(steps, "A damaged file in a snapshot stays listed until you delete that snapshot, with sxfs snapshot delete.")
		}
	}
	switch job := status.Job; {
	case job != nil && job.Name == "rebuild":
		steps = append(steps, "Wait for the rebuild.")
	case job != nil && job.Name == "remove" && lost <= replaced:
		steps = append(steps, "Wait until the disks that are leaving have been emptied.")
	case lost > 0 || status.State == raid.Degraded:
		if slices.ContainsFunc(status.Disks, func(d raid.DiskStatus) bool { return IsLost(d) && !d.Leaving }) {
			steps = append(steps, "If a lost disk still works, attach it again.", afterRenaming(status, names), "Otherwise, rebuild its data:")
		}
		needed := max(0, min(lost-replaced, status.Width-usable)) // disks beyond the width have room for it
		steps = append(steps, "sxfs rebuild "+strings.Repeat("--onto NEW_DISK ", needed)+array)
	}
	for _, disk := range status.Disks {
		if disk.Sick && disk.State == raid.Online && !disk.Leaving {
			steps = append(steps, fmt.Sprintf("Check the sick disk's cable, or replace it while it can be read: sxfs disk replace %s %s NEW_DISK", array, human.ShellWords([]string{disk.Path})))
		}
	}
	return steps
}

// isMounted tells whether the names that stand for an array are its mount point, and not its disks.
func isMounted(status raid.Status, names []string) bool {
	return len(names) == 1 && !slices.ContainsFunc(status.Disks, func(d raid.DiskStatus) bool { return d.Path == names[0] })
}

func afterRenaming(status raid.Status, names []string) string {
	if !isMounted(status, names) {
		return "If a disk is attached under a new name, sxfs list finds it."
	}
	return "If a disk is attached but stays lost, unmount and mount again: sxfs mount --array " + human.ShellWords([]string{Handle(status), names[0]})
}

// ScrubState says in a few words where the scrubbing stands.
func ScrubState(s raid.ScrubStatus) string {
	text := s.State
	if s.State == "paused" && s.Total > 0 {
		text += fmt.Sprintf(" at %d%% %s", 100*s.Done/s.Total, human.Pace(s.Progress))
	}
	if s.Finished.IsZero() {
		return text + "; none has finished yet"
	}
	return fmt.Sprintf("%s; the last finished on %s (%s)", text, s.Finished.Local().Format("2006-01-02 at 15:04"), humanize.Time(s.Finished))
}
