package fs

import (
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"sxfs/raid"
)

// Where a mount looks for the disks that it lacks. It never looks into its own mount
// point: a process that is killed while it waits for itself cannot end.

// expects tells whether a missing disk may be looked for where it was last seen.
func (c Config) expects(disk, point string) bool {
	matches := func(pattern string) bool {
		matches, _ := filepath.Match(pattern, disk) // a malformed one matches nothing
		return matches
	}
	return (c.SearchUsualPaths || slices.ContainsFunc(c.Patterns, matches)) && checkApart(disk, point) == nil
}

// search lists the paths at which a disk may have come back under a new name.
func (c Config) search(point string, log *slog.Logger) (paths []string) {
	if c.SearchUsualPaths {
		usual, err := raid.UsualPaths()
		if err != nil {
			log.Warn("looking for disks", "error", err)
		}
		paths = usual
	}
	for _, pattern := range c.Patterns {
		paths = append(paths, globOutside(pattern, point)...)
	}
	return slices.DeleteFunc(paths, func(path string) bool { return checkApart(path, point) != nil })
}

// globOutside is filepath.Glob of an absolute pattern, but does not enter a directory.
func globOutside(pattern, dir string) []string {
	paths := []string{"/"}
	for part := range strings.SplitSeq(strings.Trim(pattern, "/"), "/") {
		var below []string
		for _, path := range paths {
			for _, name := range namesMatching(path, part) {
				if next := filepath.Join(path, name); !leadsInto(next, dir) {
					below = append(below, next)
				}
			}
		}
		paths = below
	}
	return paths
}

func namesMatching(dir, pattern string) (names []string) {
	if !strings.ContainsAny(pattern, `*?[\`) {
		return []string{pattern}
	}
	entries, _ := os.ReadDir(dir) // as for any glob, what cannot be read does not match
	for _, entry := range entries {
		if matches, _ := filepath.Match(pattern, entry.Name()); matches {
			names = append(names, entry.Name())
		}
	}
	return names
}
