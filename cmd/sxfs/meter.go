package main

import (
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"sxfs/raid"
)

const (
	eraseLine     = "\r\x1b[K"
	terminalPause = 200 * time.Millisecond
	pipePause     = 10 * time.Second
)

// A meter shows a job's progress: one changing line on a terminal, and an
// occasional new line elsewhere. A short job shows nothing.
type meter struct {
	w        io.Writer
	job      string
	terminal bool

	mu    sync.Mutex
	shown time.Time
}

func newMeter(w io.Writer, job string) *meter {
	return &meter{w: w, job: job, terminal: isTerminal(w), shown: time.Now()}
}

func (m *meter) show(p raid.Progress) {
	m.mu.Lock()
	defer m.mu.Unlock()
	format, pause := "%s: %s\n", pipePause
	if m.terminal {
		format, pause = eraseLine+"%s: %s", terminalPause
	}
	if p.Total > 0 && time.Since(m.shown) >= pause {
		m.shown = time.Now()
		fmt.Fprintf(m.w, format, m.job, share(p))
	}
}

// share writes how far a job has got.
func share(p raid.Progress) string {
	return fmt.Sprintf("%d%% (%d of %s)", 100*p.Done/max(p.Total, 1), p.Done, count(p.Total, "stripe"))
}

func (m *meter) clear() {
	if m.terminal {
		fmt.Fprint(m.w, eraseLine)
	}
}

func isTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	if !ok {
		return false
	}
	_, err := unix.IoctlGetTermios(int(file.Fd()), unix.TCGETS)
	return err == nil
}
