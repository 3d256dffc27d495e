// Package known remembers the paths of the arrays that were made or mounted on this machine,
// so that disks in unusual places are found again.
//
// It is a cache in the index folder: a path is only a place to look at.
package known

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

const (
	suffix    = ".disks"
	separator = "\x00"
)

// Remember replaces the paths of an array.
func Remember(folder, id string, paths []string) error {
	file, text := filepath.Join(folder, id+suffix), strings.Join(slices.Sorted(slices.Values(paths)), separator)
	if old, err := os.ReadFile(file); err == nil && string(old) == text {
		return nil
	}
	if err := os.MkdirAll(folder, 0o700); err != nil {
		return err
	}
	return os.WriteFile(file, []byte(text), 0o600)
}

// Paths returns those of all arrays, also if some cannot be read.
func Paths(folder string) (paths []string, err error) {
	entries, err := os.ReadDir(folder)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	for _, entry := range entries {
		if strings.HasSuffix(entry.Name(), suffix) {
			text, readErr := os.ReadFile(filepath.Join(folder, entry.Name()))
			paths, err = append(paths, strings.Split(string(text), separator)...), errors.Join(err, readErr)
		}
	}
	return slices.DeleteFunc(paths, func(path string) bool { return !filepath.IsAbs(path) }), err
}
