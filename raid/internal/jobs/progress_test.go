package jobs

import (
	"testing"
	"time"
)

func TestTheRateIsTheRecentOne(t *testing.T) {
	var s speedometer
	now, done := time.Unix(1e9, 0), int64(500)
	run := func(seconds int, rate int64) Progress {
		for range seconds {
			now, done = now.Add(time.Second), done+rate
			s.note(now, done)
		}
		return s.estimate(done, done+999, 100)
	}
	want := func(p Progress, rate, left int64) {
		t.Helper()
		if p.BytesPerSecond != rate || p.SecondsLeft != left {
			t.Errorf("got %+v, want %d bytes a second and %d seconds", p, rate, left)
		}
	}
	want(run(1, 10), 0, 0)
	want(run(5, 10), 1000, 100)
	want(run(300, 2), 200, 500)
	now = now.Add(time.Hour) // a pause does not count
	want(run(2, 10), 1000, 100)
	done = 0
	want(run(1, 0), 0, 0)
}
