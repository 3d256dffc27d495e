package main

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"

	"golang.org/x/sys/unix"

	"sxfs/fs"
)

// A console is where a command's output goes: its result to standard output,
// all else to standard error.
type console struct {
	stdout, stderr io.Writer
	args           []string // the command line
	json           bool     // standard output gets exactly one JSON object

	hasResult bool
	err       error // from writing the result
}

// result prints a command's result: value as JSON, or else what text writes.
func (c *console) result(value any, text func(*page)) {
	c.hasResult = true
	if c.json {
		c.err = fs.EncodeJSON(c.stdout, value)
	} else {
		_, c.err = io.WriteString(c.stdout, c.draw(text))
	}
}

// draw returns a page as standard output should get it.
func (c *console) draw(text func(*page)) string {
	p := page{coloured: isTerminal(c.stdout) && os.Getenv("NO_COLOR") == ""}
	text(&p)
	return p.String()
}

// note prints a line on standard error.
func (c *console) note(format string, args ...any) {
	fmt.Fprintln(c.stderr, "sxfs:", printable(fmt.Sprintf(format, args...)))
}

func (c *console) warn(warnings []string) {
	for _, warning := range warnings {
		c.note("warning: %s", warning)
	}
}

// logger returns a log on standard error of what is at least as grave as level.
func (c *console) logger(level slog.Level) *slog.Logger {
	return slog.New(slog.NewTextHandler(&lossyWriter{to: c.stderr}, &slog.HandlerOptions{Level: level}))
}

// finish reports how a command ended and returns the exit code.
func (c *console) finish(err error) exitCode {
	if _, said := errors.AsType[exitCode](err); err != nil && !said {
		f := failureOf(err)
		if c.note("%s", f.Message); f.Advice != "" {
			c.note("%s", f.Advice)
		}
		if c.json && !c.hasResult {
			c.result(struct {
				Error  string `json:"error"`
				Advice string `json:"advice,omitempty"`
			}{f.Message, f.Advice}, nil)
		}
	}
	if c.err != nil {
		c.note("%v", c.err)
		return max(codeFor(err), exitFailed)
	}
	return codeFor(err)
}

// isTerminal tells whether w is a terminal that takes escape codes.
func isTerminal(w io.Writer) bool { return windowOf(w) != nil }

func windowOf(w io.Writer) *unix.Winsize {
	file, ok := w.(*os.File)
	if !ok || os.Getenv("TERM") == "dumb" {
		return nil
	}
	window, err := unix.IoctlGetWinsize(int(file.Fd()), unix.TIOCGWINSZ)
	if err != nil {
		return nil
	}
	return window
}
