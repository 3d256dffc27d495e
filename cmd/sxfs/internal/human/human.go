// Package human writes sizes, counts, progress and paths for people to read.
//
// It only makes strings. What Printable and ShellWords return holds nothing that a
// terminal would act on, whatever bytes a name has.
package human

import (
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/dustin/go-humanize"

	"sxfs/raid"
)

// Printable escapes control characters and bytes that are not UTF-8, as Go
// does in a string literal.
func Printable(text string) string {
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

// Bar draws a share, and gives it in percent.
func Bar(part, whole int64) string {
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

// ShellWords writes words so that a shell reads them back unchanged.
func ShellWords(words []string) string {
	special := func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("/._-+:,@", r)
	}
	quoted := make([]string, len(words))
	for i, word := range words {
		switch {
		case Printable(word) != word:
			word = "$'" + Printable(strings.NewReplacer(`\`, `\\`, `'`, `\'`).Replace(word)) + "'"
		case strings.ContainsFunc(word, special):
			word = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
		}
		quoted[i] = word
	}
	return strings.Join(quoted, " ")
}

// Size writes bytes in binary units.
func Size(bytes int64) string { return humanize.IBytes(uint64(max(bytes, 0))) }

// Count writes "1 disk" or "2 disks".
func Count[N int | int64](n N, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}

// ProgressBar draws how far a job is, with its pace.
func ProgressBar(p raid.Progress) string { return Bar(p.Done, p.Total) + " " + Pace(p) }

// Pace gives a job's size, speed and time left, in words that follow a percentage.
func Pace(p raid.Progress) string { return PaceIn("stripe", p) }

// PaceIn is Pace for work that is counted in another unit.
func PaceIn(unit string, p raid.Progress) string {
	text := "of " + Count(p.Total, unit)
	if p.BytesPerSecond > 0 {
		text += fmt.Sprintf(", %s/s, %s left", Size(p.BytesPerSecond), duration(time.Duration(p.SecondsLeft)*time.Second))
	}
	return text
}
