package report

import (
	"fmt"
	"strings"
	"time"

	"sxfs/cmd/sxfs/internal/human"
	"sxfs/cmd/sxfs/internal/terminal"
	"sxfs/fs"
	"sxfs/metadata"
)

// Snapshots draws a table of them, and the schedule.
func Snapshots(p *terminal.Page, list fs.SnapshotList) {
	if len(list.Snapshots) == 0 {
		p.Line("There are no snapshots.")
	} else {
		rows := [][]any{{"NAME", "CREATED", "BY", "DELETING FREES"}}
		for _, s := range list.Snapshots {
			by := "user"
			if s.Scheduled {
				by = "schedule"
			}
			rows = append(rows, []any{s.Name, s.Created.Local().Format(time.DateTime), by, human.Size(s.UniqueBytes)})
		}
		p.Table(rows)
		p.Line("\nDeleting all snapshots would free %s.", human.Size(list.Bytes))
	}
	Schedule(p, list.Schedule)
}

// Schedule says what one keeps.
func Schedule(p *terminal.Page, s metadata.Schedule) {
	var kept []string
	for i, count := range []int{s.Hourly, s.Daily, s.Weekly, s.Monthly} {
		if count > 0 {
			kept = append(kept, fmt.Sprint(count, " ", []string{"hourly", "daily", "weekly", "monthly"}[i]))
		}
	}
	if len(kept) == 0 {
		p.Line("There is no schedule. To set one, use sxfs snapshot keep with counts such as --daily 30.")
	} else {
		p.Line("The schedule keeps these snapshots: %s.", strings.Join(kept, ", "))
	}
}

// Changes gives a line to each, and so prints nothing if there is none.
func Changes(p *terminal.Page, changes []metadata.Change) {
	for _, c := range changes {
		if c.From == "" {
			p.Line("%-8s  %s", c.Kind, c.Path)
		} else {
			p.Line("%-8s  %s -> %s", c.Kind, c.From, c.Path)
		}
	}
}
