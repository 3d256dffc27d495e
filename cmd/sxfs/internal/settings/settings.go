// Package settings reads the file that describes a mount to the systemd unit.
//
// It takes the lines that systemd's EnvironmentFile does, and what editors and people
// make of them. Every error and warning names the file, the line and the setting.
package settings

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf16"
)

// A Setting is one NAME=VALUE.
type Setting struct {
	Name  string // as it is written
	raw   string
	where string
}

// Errorf returns an error that says where the setting stands.
func (s Setting) Errorf(format string, args ...any) error {
	return fmt.Errorf("%s: %s: %w", s.where, s.Name, fmt.Errorf(format, args...))
}

var (
	assignment = regexp.MustCompile(`^(?i:export\s+)?([A-Za-z_][\w-]*)[\s\p{Zs}]*=$`)
	comment    = regexp.MustCompile(`\s+#(\s[^"']*)?$`)
	// Editors and pasting leave these behind, and nobody can see them.
	invisible = strings.NewReplacer("\ufeff", "", "\u200b", "", "\r\n", "\n", "\r", "\n")
)

// Read returns the settings in a file, in order.
func Read(path string) (settings []Setting, err error) {
	content, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("read the settings: %w", err)
	}
	lines := strings.Split(invisible.Replace(decode(content)), "\n")
	for i := 0; i < len(lines); i++ {
		where, line := fmt.Sprintf("%s, line %d", path, i+1), strings.TrimSpace(lines[i])
		if line == "" || line[0] == '#' || line[0] == ';' {
			continue
		}
		for continues(line) && i+1 < len(lines) {
			i++
			if before, escaped := strings.CutSuffix(line, `\`); escaped {
				line = before + strings.TrimRightFunc(lines[i], unicode.IsSpace)
			} else {
				line += "\n" + strings.TrimSpace(lines[i])
			}
		}
		name, value, _ := strings.Cut(line, "=")
		match := assignment.FindStringSubmatch(name + "=")
		if match == nil || name == line || strings.Contains(line, "\x00") {
			return nil, fmt.Errorf("%s: %.60q is not a setting; write NAME=VALUE, in UTF-8, or begin a comment with #", where, line)
		}
		s := Setting{Name: match[1], raw: strings.TrimSpace(comment.ReplaceAllString(value, "")), where: where}
		if opensQuote(s.raw) {
			return nil, s.Errorf("a quote is not closed")
		}
		settings = append(settings, s)
	}
	return settings, nil
}

func decode(content []byte) string {
	for mark, order := range map[string]binary.ByteOrder{"\xff\xfe": binary.LittleEndian, "\xfe\xff": binary.BigEndian} {
		if bytes.HasPrefix(content, []byte(mark)) {
			units := make([]uint16, len(content)/2)
			for i := range units {
				units[i] = order.Uint16(content[2*i:])
			}
			return string(utf16.Decode(units))
		}
	}
	return string(content)
}

func continues(line string) bool {
	_, value, _ := strings.Cut(line, "=")
	return strings.HasSuffix(line, `\`) || opensQuote(strings.TrimSpace(value))
}

func opensQuote(value string) bool {
	return value != "" && strings.Contains(`"'`, value[:1]) && strings.Count(value, value[:1]) == 1
}

// Value is without the quotes around it.
func (s Setting) Value() string {
	words, err := split(s.raw)
	if err == nil && len(words) == 1 && (strings.Contains(`"'`, s.raw[:1]) || strings.Contains(s.raw, `\ `)) {
		return words[0]
	}
	return s.raw
}

var secondPath = regexp.MustCompile(`^["']|\s["']?/`)

// Words splits the value as a shell does. A list of paths may also stand in one pair of quotes.
func (s Setting) Words() ([]string, error) {
	words, err := split(s.raw)
	if err == nil && len(words) == 1 && secondPath.MatchString(words[0]) {
		words, err = split(words[0])
	}
	if err != nil {
		return nil, s.Errorf("%w", err)
	}
	return words, nil
}

func split(text string) (words []string, err error) {
	var (
		word    []byte
		quote   byte
		started bool
	)
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '\\' && quote != '\'' && i+1 < len(text) && strings.Contains(` "'\`, text[i+1:i+2]):
			i++
			word, started = append(word, text[i]), true
		case quote != 0 && c == quote:
			quote = 0
		case quote == 0 && (c == '"' || c == '\''):
			quote, started = c, true
		case quote != 0 || !strings.Contains(" \t\n", text[i:i+1]):
			word, started = append(word, c), true
		case started:
			words, word, started = append(words, string(word)), nil, false
		}
	}
	if quote != 0 {
		return nil, errors.New("a quote is not closed")
	}
	if started {
		words = append(words, string(word))
	}
	return words, nil
}
