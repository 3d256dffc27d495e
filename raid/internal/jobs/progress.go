package jobs

import (
	"sync"
	"time"
)

// Progress counts the stripes of a job. The last two are 0 until it has run for a while.
type Progress struct{ Done, Total, BytesPerSecond, SecondsLeft int64 }

// A Job is long work that is under way.
type Job struct {
	Name string
	Progress
}

// A speedometer measures a job's rate over its last one or two paceWindows.
type speedometer struct {
	mu             sync.Mutex
	older, old, is reading
}

type reading struct {
	at   time.Time
	done int64
}

const (
	paceWindow = time.Minute
	paceLeast  = time.Second / 2
)

// note takes in how many stripes are done by now.
func (s *speedometer) note(now time.Time, done int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	next := reading{now, done}
	if done < s.is.done || now.Sub(s.is.at) > 2*paceWindow { // it has started over, or was paused
		s.older, s.old = next, next
	} else if now.Sub(s.old.at) >= paceWindow {
		s.older, s.old = s.old, next
	}
	s.is = next
}

// estimate completes the progress of a job whose stripes hold so many bytes each.
func (s *speedometer) estimate(done, total int64, capacity int) Progress {
	s.mu.Lock()
	defer s.mu.Unlock()
	p := Progress{Done: done, Total: max(done, total)}
	if span := s.is.at.Sub(s.older.at); span >= paceLeast && s.is.done > s.older.done {
		rate := float64(s.is.done-s.older.done) / span.Seconds()
		p.BytesPerSecond, p.SecondsLeft = int64(rate*float64(capacity)), int64(float64(p.Total-done)/rate)+1
	}
	return p
}
