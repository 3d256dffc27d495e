package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/dustin/go-humanize"
)

// A console is where a command's output goes: its result to standard output,
// all else to standard error. It escapes whatever could upset a terminal.
type console struct {
	stdout, stderr io.Writer
	json           bool // standard output gets exactly one JSON object

	hasResult bool
	err       error // from writing the result
}

// result prints a command's result: value as JSON, or else what text writes.
func (c *console) result(value any, text func(*page)) {
	c.hasResult = true
	if c.json {
		encoder := json.NewEncoder(c.stdout)
		encoder.SetIndent("", "  ")
		encoder.SetEscapeHTML(false)
		c.err = encoder.Encode(value)
		return
	}
	var p page
	text(&p)
	_, c.err = io.WriteString(c.stdout, p.String())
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
		c.note("%v", err)
		if c.json && !c.hasResult {
			c.result(map[string]string{"error": err.Error()}, nil)
		}
	}
	if c.err != nil {
		c.note("%v", c.err)
		return max(codeFor(err), exitFailed)
	}
	return codeFor(err)
}

// A page gathers text for people.
type page struct{ strings.Builder }

func (p *page) line(format string, args ...any) {
	p.WriteString(printable(fmt.Sprintf(format, args...)) + "\n")
}

// list adds a paragraph of items under a heading, unless there are none.
func (p *page) list(heading string, items []string) {
	if len(items) == 0 {
		return
	}
	p.line("")
	p.line("%s:", heading)
	for _, item := range items {
		p.line("  %s", item)
	}
}

// printable escapes control characters and bytes that are not UTF-8, as Go
// does in a string literal.
func printable(text string) string {
	var b strings.Builder
	for len(text) > 0 {
		r, n := utf8.DecodeRuneInString(text)
		if unicode.In(r, unicode.Cc, unicode.Bidi_Control) || r == utf8.RuneError && n == 1 {
			b.WriteString(strings.Trim(strconv.Quote(text[:n]), `"`))
		} else {
			b.WriteString(text[:n])
		}
		text = text[n:]
	}
	return b.String()
}

// shellWords writes words so that a shell reads them back unchanged.
func shellWords(words []string) string {
	special := func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("/._-+:,@", r)
	}
	quoted := make([]string, len(words))
	for i, word := range words {
		switch {
		case printable(word) != word:
			word = "$'" + printable(strings.NewReplacer(`\`, `\\`, `'`, `\'`).Replace(word)) + "'"
		case strings.ContainsFunc(word, special):
			word = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
		}
		quoted[i] = word
	}
	return strings.Join(quoted, " ")
}

func size(bytes int64) string { return humanize.IBytes(uint64(max(bytes, 0))) }

// count writes "1 disk" or "2 disks".
func count[N int | int64](n N, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}
