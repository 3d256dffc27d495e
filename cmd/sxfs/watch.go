package main

import (
	"fmt"
	"io"
	"strings"
	"time"
)

const watchInterval = time.Second

// watchStatus shows a mount's status until it is interrupted: in place on a
// terminal, and elsewhere again each time that it changes.
func watchStatus(out *console, t target) error {
	const home, eraseRest, eraseBelow = "\x1b[H", "\x1b[K", "\x1b[J"
	ctx, stop := untilSignal()
	defer stop()
	for last := ""; ; {
		status, err := t.mount.Status()
		if err != nil {
			return err
		}
		text := out.draw(func(p *page) { p.status(status, t.paths) })
		if isTerminal(out.stdout) {
			footer := fmt.Sprintf("\n%s; Ctrl-C ends only the watch.\n", time.Now().Format(time.TimeOnly))
			_, err = io.WriteString(out.stdout, home+strings.ReplaceAll(text+footer, "\n", eraseRest+"\n")+eraseBelow)
		} else if text != last {
			_, err = fmt.Fprintf(out.stdout, "time:    %s\n%s\n", time.Now().Format(time.DateTime), text)
		}
		if last = text; err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return verdict(status, 0)
		case <-time.After(watchInterval):
		}
	}
}
