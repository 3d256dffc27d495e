package snapshots

import (
	"slices"
	"strings"
	"testing"
	"time"

	"sxfs/metadata"
)

// The zone's hours do not begin with those of UTC.
var zone = time.FixedZone("", 5*3600+1800)

// at reads a time such as 2030-01-07/10:30, which is a Monday. That day is the default.
func at(t *testing.T, text string) time.Time {
	t.Helper()
	if !strings.Contains(text, "/") {
		text = "2030-01-07/" + text
	}
	when, err := time.ParseInLocation("2006-01-02/15:04", text, zone)
	must(t, err)
	return when
}

// takenAt returns snapshots that are named by their times.
func takenAt(t *testing.T, times string) (taken []metadata.SnapshotInfo) {
	for i, text := range strings.Fields(times) {
		taken = append(taken, metadata.SnapshotInfo{ID: metadata.SnapshotID(i + 1), Name: text, Created: at(t, text).UTC()})
	}
	return taken
}

func TestWhenASnapshotIsDue(t *testing.T) {
	hourly, daily, weekly := metadata.Schedule{Hourly: 1}, metadata.Schedule{Daily: 1}, metadata.Schedule{Weekly: 1}
	for name, c := range map[string]struct {
		schedule        metadata.Schedule
		taken, now      string
		goingIdle, want bool
	}{
		"no schedule":            {now: "10:00", goingIdle: true},
		"the first":              {schedule: daily, now: "10:30", want: true},
		"the same hour":          {schedule: hourly, taken: "09:00 10:00", now: "10:59"},
		"going idle":             {schedule: hourly, taken: "10:00", now: "10:05", goingIdle: true, want: true},
		"the next hour":          {schedule: hourly, taken: "10:59", now: "11:00", want: true},
		"that hour of a new day": {schedule: hourly, taken: "10:00", now: "2030-01-08/10:00", want: true},
		"the same day":           {schedule: daily, taken: "00:00", now: "23:59"},
		"the next day":           {schedule: daily, taken: "23:59", now: "2030-01-08/00:00", want: true},
		"Sunday":                 {schedule: weekly, taken: "00:00", now: "2030-01-13/23:59"},
		"Monday":                 {schedule: weekly, taken: "2030-01-06/23:59", now: "00:00", want: true},
		"a week in two years":    {schedule: weekly, taken: "2029-12-31/12:00", now: "2030-01-01/12:00"},
		"a month within a week":  {schedule: metadata.Schedule{Weekly: 1, Monthly: 1}, taken: "2030-01-31/12:00", now: "2030-02-01/00:00", want: true},
		"the clock is in 1970":   {schedule: daily, taken: "10:00", now: "1970-01-01/06:00", want: true},
		"it is back from 2099":   {schedule: daily, taken: "09:00 2099-01-01/00:00", now: "10:00", want: true},
		"it has been back":       {schedule: daily, taken: "2099-01-01/00:00 09:00", now: "10:00"},
	} {
		if got := isDue(c.schedule, takenAt(t, c.taken), at(t, c.now), c.goingIdle); got != c.want {
			t.Errorf("%s: it is due: %v", name, got)
		}
	}
}

func TestWhichSnapshotsExpire(t *testing.T) {
	hourly := metadata.Schedule{Hourly: 2}
	for name, c := range map[string]struct {
		schedule         metadata.Schedule
		taken, now, want string
	}{
		"no schedule":         {taken: "07:00 08:00", now: "12:00"},
		"steady changes":      {hourly, "07:00 08:00 09:00 10:00", "10:30", "07:00 08:00"},
		"the hour is not yet": {hourly, "08:00 09:00 10:00 10:20", "10:30", "08:00"},
		"the last of an hour": {hourly, "08:10 08:50 09:30 10:00", "12:00", "08:10 09:30"},
		"recent ones":         {hourly, "09:20 09:40 09:50 10:10 10:20", "10:30", "09:20"},
		"a long rest":         {hourly, "2029-05-05/10:20 2029-06-06/10:20 15:30", "15:30", ""},
		"one is not replaced": {metadata.Schedule{Daily: 1}, "2030-01-06/17:00 09:00 11:00", "11:00", "09:00"},
		"all tiers": {
			metadata.Schedule{Hourly: 1, Daily: 2, Weekly: 2, Monthly: 2},
			"2029-10-31/12:00 2029-11-01/12:00 2029-11-30/12:00 2029-12-23/12:00 2029-12-30/12:00 2029-12-31/12:00 2030-01-04/12:00 2030-01-05/12:00 00:00 08:00 09:00",
			"09:30", "2029-10-31/12:00 2029-11-01/12:00 2029-12-23/12:00 2030-01-04/12:00 08:00",
		},
		"the clock is in 2099":     {hourly, "08:30 09:30 2099-01-01/00:30", "2099-01-01/00:30", ""},
		"the clock is in 1970":     {hourly, "08:30 09:30 1970-01-01/06:30", "1970-01-01/06:30", ""},
		"it is back from 2099":     {hourly, "08:30 09:30 2099-01-01/00:30 10:30", "10:30", "08:30"},
		"that one goes in its day": {hourly, "2099-01-01/00:30 10:30 11:30 12:30", "12:30", "2099-01-01/00:30"},
		"it is 1970 at every boot": {
			metadata.Schedule{Monthly: 3}, "2029-11-30/12:00 2029-12-30/12:00 1970-01-01/06:01 08:00 1970-01-01/06:02 09:00 1970-01-01/06:03 12:00",
			"12:00", "1970-01-01/06:01 08:00 1970-01-01/06:02 09:00",
		},
	} {
		var got []string
		for _, s := range expired(c.schedule, takenAt(t, c.taken), at(t, c.now)) {
			got = append(got, s.Name)
		}
		if !slices.Equal(got, strings.Fields(c.want)) {
			t.Errorf("%s: %q expire, want %q", name, got, c.want)
		}
	}
}
