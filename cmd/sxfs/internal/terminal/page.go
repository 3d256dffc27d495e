package terminal

import (
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"

	"sxfs/cmd/sxfs/internal/human"
)

// A Page gathers text for people. It escapes whatever could upset a terminal.
type Page struct {
	strings.Builder
	coloured bool
	Brief    bool // asks the writer to leave out what is well
}

// A Colour is a terminal's code for one. All have two digits, so that they keep a table in line.
type Colour int

const (
	Red    Colour = 31
	Green  Colour = 32
	Yellow Colour = 33
	Cyan   Colour = 36
	Plain  Colour = 39
)

// A Painted text is shown in a colour, where the page has any.
type Painted struct {
	Colour Colour
	Text   string
}

func (p *Page) render(value any) string {
	switch v, is := value.(Painted); {
	case is && p.coloured:
		return fmt.Sprintf("\x1b[%dm%s\x1b[m", v.Colour, human.Printable(v.Text))
	case is:
		return human.Printable(v.Text)
	}
	return human.Printable(fmt.Sprint(value))
}

// Line adds a line. A painted value takes %s.
func (p *Page) Line(format string, values ...any) {
	shown := slices.Clone(values)
	for i, value := range values {
		switch value.(type) {
		case string, Painted:
			shown[i] = p.render(value)
		}
	}
	fmt.Fprintf(p, format+"\n", shown...)
}

// List adds a paragraph of items under a heading, unless there are none.
func (p *Page) List(heading string, items []string) {
	if len(items) == 0 {
		return
	}
	p.Line("\n%s:", heading)
	for _, item := range items {
		p.Line("  %s", item)
	}
}

// Table adds rows in columns. A column is painted in all rows or in none.
func (p *Page) Table(rows [][]any) {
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
