// Package terminal prints a command's results, messages and progress.
//
// Standard output gets only the result, which under --json is exactly one object,
// even after a failure. Values are escaped before they are shown as text, and colours
// and cursor movements go only to a terminal.
package terminal

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"sxfs/cmd/sxfs/internal/exit"
	"sxfs/cmd/sxfs/internal/human"
	"sxfs/fs"
)

// A Console is where a command's output goes: its result to standard output,
// all else to standard error.
type Console struct {
	Stdout, Stderr io.Writer
	Stdin          *os.File // may be nil
	Args           []string // the command line
	JSON           bool     // standard output gets exactly one JSON object

	hasResult bool
	err       error // from writing the result
}

// Result prints a command's result: value as JSON, or else what text writes.
func (c *Console) Result(value any, text func(*Page)) {
	c.hasResult = true
	if c.JSON {
		c.err = fs.EncodeJSON(c.Stdout, value)
	} else {
		_, c.err = io.WriteString(c.Stdout, c.draw(text))
	}
}

// draw returns a page as standard output should get it.
func (c *Console) draw(text func(*Page)) string {
	p := Page{coloured: isTerminal(c.Stdout) && os.Getenv("NO_COLOR") == ""}
	text(&p)
	return p.String()
}

// Note prints a line on standard error.
func (c *Console) Note(format string, args ...any) {
	fmt.Fprintln(c.Stderr, "sxfs:", human.Printable(fmt.Sprintf(format, args...)))
}

// Warn prints each warning on standard error.
func (c *Console) Warn(warnings []string) {
	for _, warning := range warnings {
		c.Note("warning: %s", warning)
	}
}

// Agrees asks a question on a terminal, where only a yes counts. In a script the answer is yes.
func (c *Console) Agrees(question string) bool {
	if c.Stdin == nil || c.JSON || !isForeground(c.Stdin) {
		return true
	}
	if file, ok := c.Stderr.(*os.File); !ok || !isForeground(file) {
		return true
	}
	fmt.Fprint(c.Stderr, question, " [y/N] ")
	answer, _ := bufio.NewReader(c.Stdin).ReadString('\n') // no answer is a no
	return slices.Contains([]string{"y", "yes"}, strings.ToLower(strings.TrimSpace(answer)))
}

// isForeground tells whether a file is a terminal that this process may read from.
func isForeground(file *os.File) bool {
	group, err := unix.IoctlGetUint32(int(file.Fd()), unix.TIOCGPGRP)
	return err == nil && int(group) == unix.Getpgrp()
}

// Finish reports how a command ended and returns the exit code.
func (c *Console) Finish(err error) exit.Code {
	if _, said := errors.AsType[exit.Code](err); err != nil && !said {
		f := exit.FailureOf(err)
		c.Note("%s", f.Message)
		if f.Advice != "" {
			c.Note("%s", f.Advice)
		}
		if c.JSON && !c.hasResult {
			c.Result(struct {
				Error  string `json:"error"`
				Advice string `json:"advice,omitempty"`
			}{f.Message, f.Advice}, nil)
		}
	}
	if c.err != nil {
		c.Note("%v", c.err)
		return max(exit.CodeFor(err), exit.Failed)
	}
	return exit.CodeFor(err)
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
