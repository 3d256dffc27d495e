package terminal

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"strings"
	"time"
)

// A Screen shows a page again and again: in place on a terminal, and elsewhere
// each time that it changes.
type Screen struct {
	console *Console
	last    string
}

// Screen returns one on standard output.
func (c *Console) Screen() *Screen { return &Screen{console: c} }

// Show draws a page, and makes it brief if it is too long for the terminal.
func (s *Screen) Show(write func(*Page)) (err error) {
	c := s.console
	text := c.draw(write)
	if window := windowOf(c.Stdout); window != nil {
		height := int(cmp.Or(window.Row, math.MaxInt16))
		if strings.Count(text, "\n") >= height {
			text = c.draw(func(p *Page) { p.Brief = true; write(p) })
		}
		_, err = io.WriteString(c.Stdout, frame(text, height))
	} else if text != s.last {
		_, err = fmt.Fprintf(c.Stdout, "time:    %s\n%s\n", time.Now().Format(time.DateTime), text)
	}
	s.last = text
	return err
}

// Leave puts the cursor below the last page.
func (s *Screen) Leave() {
	if isTerminal(s.console.Stdout) {
		fmt.Fprintln(s.console.Stdout)
	}
}

// frame redraws a screen with as much of a text as fits. Long lines are cut off.
func frame(text string, height int) string {
	const home, eraseRest, eraseBelow, noWrap, wrap = "\x1b[H", "\x1b[K", "\x1b[J", "\x1b[?7l", "\x1b[?7h"
	lines := strings.Split(strings.TrimSuffix(text, "\n"), "\n")
	lines = append(lines[:min(len(lines), height-1)], time.Now().Format(time.TimeOnly)+"; Ctrl-C ends only the watch. ")
	return noWrap + home + strings.Join(lines, eraseRest+"\n") + eraseBelow + wrap
}
