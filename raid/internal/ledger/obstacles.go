package ledger

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strings"

	"sxfs/raid/internal/disk"
)

// An obstacle is why something that is at a path could not be used. The disk there may well be
// sound, so it must not be reported as lost. All methods here are safe for concurrent use.

func isObstacle(err error) bool {
	return err != nil && !errors.Is(err, disk.ErrAbsent) && !errors.Is(err, ErrUnlabelled)
}

// reason is an error without the path that it is about.
func reason(path string, err error) string {
	if inner, ok := errors.AsType[*fs.PathError](err); ok && inner.Path == path {
		return inner.Err.Error()
	}
	return strings.TrimLeft(strings.TrimPrefix(err.Error(), path), ": ")
}

func cannotUse(path, reason string) string { return fmt.Sprintf("cannot use %s: %s", path, reason) }

// NoteAttempt records how the last attempt to use a path ended.
func (l *Ledger) NoteAttempt(path string, err error) {
	l.notesMu.Lock()
	defer l.notesMu.Unlock()
	delete(l.obstacles, path)
	if isObstacle(err) {
		l.obstacles[path] = reason(path, err)
	}
}

// Obstacle is the reason for a path, or "".
func (l *Ledger) Obstacle(path string) string {
	l.notesMu.Lock()
	defer l.notesMu.Unlock()
	return l.obstacles[path]
}

// Obstacles has a sentence for each.
func (l *Ledger) Obstacles() (sentences []string) {
	l.notesMu.Lock()
	defer l.notesMu.Unlock()
	for _, path := range slices.Sorted(maps.Keys(l.obstacles)) {
		sentences = append(sentences, cannotUse(path, l.obstacles[path]))
	}
	return sentences
}
