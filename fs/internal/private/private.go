// Package private keeps the names in an encrypted array out of its log.
//
// A message may name a file or a snapshot in two ways: under the key "file" or "snapshot", or
// quoted with %q, as in an error. Both are hidden here, and any other way is a leak.
package private

import (
	"context"
	"log/slog"
	"regexp"
)

const hidden = "(hidden)"

var quoted = regexp.MustCompile(`(?s)"(?:[^"\\]|\\.)*"`)

// Log returns a log that passes on to another all but the names.
func Log(log *slog.Logger) *slog.Logger { return slog.New(handler{log.Handler()}) }

// Error returns an error that matches another, and says all but its names. err may be nil.
func Error(err error) error {
	if err == nil {
		return nil
	}
	return nameless{err}
}

type nameless struct{ error }

func (e nameless) Error() string { return quoted.ReplaceAllString(e.error.Error(), hidden) }
func (e nameless) Unwrap() error { return e.error }

type handler struct{ slog.Handler }

func (h handler) Handle(ctx context.Context, record slog.Record) error {
	safe := slog.NewRecord(record.Time, record.Level, quoted.ReplaceAllString(record.Message, hidden), record.PC)
	for attr := range record.Attrs {
		safe.AddAttrs(hide(attr))
	}
	return h.Handler.Handle(ctx, safe)
}

func (h handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return handler{h.Handler.WithAttrs(hideAll(attrs))}
}

func (h handler) WithGroup(name string) slog.Handler { return handler{h.Handler.WithGroup(name)} }

func hideAll(attrs []slog.Attr) (safe []slog.Attr) {
	for _, attr := range attrs {
		safe = append(safe, hide(attr))
	}
	return safe
}

func hide(attr slog.Attr) slog.Attr {
	switch value := attr.Value.Resolve(); {
	case attr.Key == "file" || attr.Key == "snapshot":
		return slog.String(attr.Key, hidden)
	case value.Kind() == slog.KindGroup:
		return slog.GroupAttrs(attr.Key, hideAll(value.Group())...)
	case quoted.MatchString(value.String()):
		return slog.String(attr.Key, quoted.ReplaceAllString(value.String(), hidden))
	}
	return attr
}
