package main

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"strings"
	"time"
)

const watchInterval = time.Second

// watchStatus shows a mount's status until it is interrupted: in place on a
// terminal, and elsewhere again each time that it changes.
func watchStatus(out *console, t target) error {
	ctx, stop := untilSignal()
	defer stop()
	for last := ""; ; {
		status, err := t.mount.Status()
		if err != nil {
			return err
		}
		text := out.draw(func(p *page) { p.status(status, t.paths) })
		if window := windowOf(out.stdout); window != nil {
			height := int(cmp.Or(window.Row, math.MaxInt16))
			if strings.Count(text, "\n") >= height {
				text = out.draw(func(p *page) { p.brief = true; p.status(status, t.paths) })
			}
			_, err = io.WriteString(out.stdout, frame(text, height))
		} else if text != last {
			_, err = fmt.Fprintf(out.stdout, "time:    %s\n%s\n", time.Now().Format(time.DateTime), text)
		}
		if last = text; err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			if isTerminal(out.stdout) {
				fmt.Fprintln(out.stdout)
			}
			return verdict(status, 0)
		case <-time.After(watchInterval):
		}
	}
}

// frame redraws a screen with as much of a text as fits. Long lines are cut off.
func frame(text string, height int) string {
	const home, eraseRest, eraseBelow, noWrap, wrap = "\x1b[H", "\x1b[K", "\x1b[J", "\x1b[?7l", "\x1b[?7h"
	lines := strings.Split(strings.TrimSuffix(text, "\n"), "\n")
	lines = append(lines[:min(len(lines), height-1)], time.Now().Format(time.TimeOnly)+"; Ctrl-C ends only the watch. ")
	return noWrap + home + strings.Join(lines, eraseRest+"\n") + eraseBelow + wrap
}
