package terminal

import (
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"sxfs/cmd/sxfs/internal/human"
	"sxfs/raid"
)

const (
	eraseLine     = "\r\x1b[K"
	terminalPause = 200 * time.Millisecond
	pipePause     = 10 * time.Second
)

// A Meter shows a job's progress: a bar on a terminal, and an occasional plain
// line elsewhere. A short job shows nothing.
type Meter struct {
	// Unit is what the progress counts.
	Unit string

	w   io.Writer
	job string

	mu    sync.Mutex
	shown time.Time
}

// NewMeter returns one for a job that starts now.
func NewMeter(w io.Writer, job string) *Meter {
	return &Meter{Unit: "stripe", w: w, job: job, shown: time.Now()}
}

// Show reports progress, unless it has just done so. It is safe for concurrent use.
func (m *Meter) Show(p raid.Progress) {
	m.mu.Lock()
	defer m.mu.Unlock()
	switch window, since := windowOf(m.w), time.Since(m.shown); {
	case p.Total == 0 || since < terminalPause || window == nil && since < pipePause:
		return
	case window == nil:
		fmt.Fprintf(m.w, "%s: %d%% %s\n", m.job, 100*p.Done/p.Total, human.PaceIn(m.Unit, p))
	default: // a line that wrapped could not be erased; a width of 0 is unknown
		line := m.job + ": " + human.Bar(p.Done, p.Total) + " " + human.PaceIn(m.Unit, p)
		for len(line) > int(window.Col-1) {
			line = line[:max(0, strings.LastIndex(line, " "))]
		}
		fmt.Fprint(m.w, eraseLine+line)
	}
	m.shown = time.Now()
}

// Clear erases the bar.
func (m *Meter) Clear() {
	if isTerminal(m.w) {
		fmt.Fprint(m.w, eraseLine)
	}
}
