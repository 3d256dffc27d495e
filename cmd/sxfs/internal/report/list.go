package report

import (
	"cmp"
	"fmt"

	"sxfs/cmd/sxfs/internal/human"
	"sxfs/cmd/sxfs/internal/terminal"
	"sxfs/raid"
)

// Listed is an array that a search has found.
type Listed struct {
	ID         string            `json:"id"`
	Name       string            `json:"name"`
	State      raid.State        `json:"state"`
	MountPoint string            `json:"mount_point"`
	Disks      []raid.DiskStatus `json:"disks"`
	Problems   []string          `json:"problems"`
	Encrypted  bool              `json:"encrypted"`
}

// List draws a paragraph for each array.
func List(p *terminal.Page, arrays []Listed) {
	for i, a := range arrays {
		if i > 0 {
			p.Line("")
		}
		where := "not mounted"
		if a.MountPoint != "" {
			where = "mounted on " + a.MountPoint
		}
		if a.Encrypted {
			where = "encrypted, " + where
		}
		p.Line("%s: %s, %s", Title(a.Name, a.ID), terminal.Painted{Colour: stateColours[a.State], Text: string(a.State)}, where)
		var rows [][]any
		for _, disk := range a.Disks {
			rows = append(rows, []any{"  " + disk.Path, diskState(disk), human.Size(disk.SizeBytes), disk.Model, disk.Serial})
		}
		p.Table(rows)
		for _, problem := range a.Problems {
			p.Line("  Problem: %s", problem)
		}
	}
}

// Mounted is one of all mounted arrays. Error says why it has no status.
type Mounted struct {
	raid.Status
	MountPoint string `json:"mount_point"`
	Error      string `json:"error,omitempty"`
}

// Overview draws a line for each mounted array.
func Overview(p *terminal.Page, arrays []Mounted) {
	rows := [][]any{{"MOUNT POINT", "ARRAY", "FREE", terminal.Painted{Colour: terminal.Plain, Text: "STATE"}}}
	for _, a := range arrays {
		if a.Error != "" {
			rows = append(rows, []any{a.MountPoint, "-", "-", terminal.Painted{Colour: terminal.Red, Text: "unknown: " + a.Error}})
			continue
		}
		state := Headline(a.Status)
		for _, job := range RunningJobs(a.Status) {
			state += fmt.Sprintf("; %s at %d%%", job.Name, 100*job.Done/max(1, job.Total))
		}
		rows = append(rows, []any{a.MountPoint, Handle(a.Status), human.Size(a.FreeBytes), terminal.Painted{Colour: stateColours[a.State], Text: state}})
	}
	p.Table(rows)
}

// Title gives an array's name, if it has one, and its id.
func Title(name, id string) string {
	if name == "" {
		return id
	}
	return fmt.Sprintf("%s (%s)", name, id)
}

// Handle is the shortest word for an array that --array takes.
func Handle(status raid.Status) string {
	return cmp.Or(status.Name, fmt.Sprintf("%.*s", ShortID, status.ID))
}
