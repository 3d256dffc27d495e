package main

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/dustin/go-humanize"
)

// A page gathers text for people. It escapes whatever could upset a terminal.
type page struct {
	strings.Builder
	coloured bool
	brief    bool // leaves out what is well
}

// A colour is a terminal's code for one. All have two digits, so that they keep a table in line.
type colour int

const (
	red    colour = 31
	green  colour = 32
	yellow colour = 33
	cyan   colour = 36
	plain  colour = 39
)

// A painted text is shown in a colour, where the page has any.
type painted struct {
	colour colour
	text   string
}

func (p *page) render(value any) string {
	switch v, is := value.(painted); {
	case is && p.coloured:
		return fmt.Sprintf("\x1b[%dm%s\x1b[m", v.colour, printable(v.text))
	case is:
		return printable(v.text)
	}
	return printable(fmt.Sprint(value))
}

// line adds a line. A painted value takes %s.
func (p *page) line(format string, values ...any) {
	shown := slices.Clone(values)
	for i, value := range values {
		switch value.(type) {
		case string, painted:
			shown[i] = p.render(value)
		}
	}
	fmt.Fprintf(p, format+"\n", shown...)
}

// list adds a paragraph of items under a heading, unless there are none.
func (p *page) list(heading string, items []string) {
	if len(items) == 0 {
		return
	}
	p.line("\n%s:", heading)
	for _, item := range items {
		p.line("  %s", item)
	}
}

// table adds rows in columns. A column is painted in all rows or in none.
func (p *page) table(rows [][]any) {
	var text strings.Builder
	w := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = p.render(cell)
		}
		fmt.Fprintln(w, strings.Join(cells, "\t"))
	}
	_ = w.Flush() // a Builder takes every write
	for line := range strings.Lines(text.String()) {
		p.WriteString(strings.TrimRight(line, " \n") + "\n")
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

// bar draws a share, and gives it in percent.
func bar(part, whole int64) string {
	const width = 20
	share := min(1, max(0, float64(part)/float64(max(whole, 1))))
	filled := int(share * width)
	return fmt.Sprintf("[%s%s] %d%%", strings.Repeat("#", filled), strings.Repeat("-", width-filled), int(share*100))
}

// duration writes a time in its two largest units.
func duration(d time.Duration) string {
	switch hours, minutes, seconds := int(d.Hours()), int(d.Minutes())%60, int(d.Seconds())%60; {
	case hours >= 24:
		return fmt.Sprintf("%dd%02dh", hours/24, hours%24)
	case hours > 0:
		return fmt.Sprintf("%dh%02dm", hours, minutes)
	case minutes > 0:
		return fmt.Sprintf("%dm%02ds", minutes, seconds)
	default:
		return fmt.Sprintf("%ds", seconds)
	}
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
