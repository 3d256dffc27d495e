package snapshots

import (
	"slices"
	"time"

	"sxfs/metadata"
)

// What the schedule takes and deletes. Snapshots are ordered by their numbers, and their
// times only say which period they belong to. So whatever the clock does, a new snapshot
// pushes out at most one old one of each kind.

const (
	// grace is how long after the end of a period a snapshot still counts as its last.
	grace = time.Minute
	// leastLife keeps a snapshot from vanishing while someone is restoring from it.
	leastLife = time.Hour
	// settleTime is how long after the last change an array counts as going idle.
	settleTime = 2 * time.Minute
	// awakeTime is how long after the last change its disks are sure to be spinning.
	awakeTime = 3 * time.Minute
)

// A tier keeps a snapshot for each of some periods.
type tier struct {
	count  int
	period func(time.Time) period
}

// A period is an hour, a day, a week or a month, in the zone of the time that it is of.
type period struct{ year, number int }

func tiersOf(s metadata.Schedule) []tier {
	return slices.DeleteFunc([]tier{
		{s.Hourly, func(t time.Time) period { return period{t.Year(), 24*t.YearDay() + t.Hour()} }},
		{s.Daily, func(t time.Time) period { return period{t.Year(), t.YearDay()} }},
		{s.Weekly, func(t time.Time) period { year, week := t.ISOWeek(); return period{year, week} }},
		{s.Monthly, func(t time.Time) period { return period{t.Year(), int(t.Month())} }},
	}, func(t tier) bool { return t.count == 0 })
}

// isDue tells whether changes should get a snapshot now: when a period has ended since the
// last one, or ahead of time when the array is going idle, so that it need not be woken for that.
// taken are the schedule's snapshots, oldest first.
func isDue(s metadata.Schedule, taken []metadata.SnapshotInfo, now time.Time, goingIdle bool) bool {
	return slices.ContainsFunc(tiersOf(s), func(t tier) bool {
		return len(taken) == 0 || goingIdle || t.period(now) != t.period(taken[len(taken)-1].Created.In(now.Location()))
	})
}

// expired picks from the schedule's snapshots those that no tier keeps. A tier keeps the last of the
// present period, and of as many others as its count. A schedule of zeros leaves all alone.
func expired(s metadata.Schedule, taken []metadata.SnapshotInfo, now time.Time) []metadata.SnapshotInfo {
	if s == (metadata.Schedule{}) {
		return nil
	}
	kept := make(map[metadata.SnapshotID]bool)
	for _, t := range tiersOf(s) {
		present, seen, left := t.period(now.Add(-grace)), make(map[period]bool), t.count
		for _, snapshot := range slices.Backward(taken) {
			p := t.period(snapshot.Created.Add(-grace).In(now.Location()))
			if seen[p] || p != present && left == 0 {
				continue
			}
			if p != present {
				left--
			}
			seen[p], kept[snapshot.ID] = true, true
		}
	}
	return slices.DeleteFunc(slices.Clone(taken), func(snapshot metadata.SnapshotInfo) bool {
		return kept[snapshot.ID] || now.Sub(snapshot.Created).Abs() < leastLife
	})
}
