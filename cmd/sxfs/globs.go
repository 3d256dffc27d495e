package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// expandDisks returns the absolute paths that some names stand for, and the names
// that were globs. As in a shell, one that matches nothing stands for itself.
func expandDisks(names []string) (disks, patterns []string, err error) {
	const special = `*?[\`
	for _, name := range names {
		path, err := absolute(name)
		if err != nil {
			return nil, nil, err
		}
		if !strings.ContainsAny(name, special) || exists(path) {
			disks = append(disks, path)
			continue
		}
		pattern := filepath.Clean(name)
		if !filepath.IsAbs(name) {
			cwd, err := absolute(".")
			if err != nil {
				return nil, nil, err
			}
			pattern = filepath.Join(strings.NewReplacer(`*`, `\*`, `?`, `\?`, `[`, `\[`, `\`, `\\`).Replace(cwd), name)
		}
		matches, err := filepath.Glob(pattern)
		if err == nil {
			patterns = append(patterns, pattern)
		}
		if len(matches) == 0 {
			matches = []string{path}
		}
		disks = append(disks, slices.DeleteFunc(matches, func(match string) bool { return slices.Contains(disks, match) })...)
	}
	return disks, patterns, nil
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}
