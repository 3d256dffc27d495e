package main

import (
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"sxfs/raid"
)

const (
	eraseLine     = "\r\x1b[K"
	terminalPause = 200 * time.Millisecond
	pipePause     = 10 * time.Second
)

// A meter shows a job's progress: a bar on a terminal, and an occasional plain
// line elsewhere. A short job shows nothing.
type meter struct {
	w   io.Writer
	job string

	mu    sync.Mutex
	shown time.Time
}

func newMeter(w io.Writer, job string) *meter { return &meter{w: w, job: job, shown: time.Now()} }

func (m *meter) show(p raid.Progress) {
	m.mu.Lock()
	defer m.mu.Unlock()
	switch window, since := windowOf(m.w), time.Since(m.shown); {
	case p.Total == 0 || since < terminalPause || window == nil && since < pipePause:
		return
	case window == nil:
		fmt.Fprintf(m.w, "%s: %d%% %s\n", m.job, 100*p.Done/p.Total, pace(p))
	default: // a line that wrapped could not be erased; a width of 0 is unknown
		line := m.job + ": " + progressBar(p)
		for len(line) > int(window.Col-1) {
			line = line[:max(0, strings.LastIndex(line, " "))]
		}
		fmt.Fprint(m.w, eraseLine+line)
	}
	m.shown = time.Now()
}

func (m *meter) clear() {
	if isTerminal(m.w) {
		fmt.Fprint(m.w, eraseLine)
	}
}

func progressBar(p raid.Progress) string { return bar(p.Done, p.Total) + " " + pace(p) }

// pace follows a percentage.
func pace(p raid.Progress) string {
	text := "of " + count(p.Total, "stripe")
	if p.BytesPerSecond > 0 {
		text += fmt.Sprintf(", %s/s, %s left", size(p.BytesPerSecond), duration(time.Duration(p.SecondsLeft)*time.Second))
	}
	return text
}
