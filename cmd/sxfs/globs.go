package main

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

const globSigns = `*?[\`

// quoteGlob returns the glob that matches just one path.
var quoteGlob = strings.NewReplacer(`*`, `\*`, `?`, `\?`, `[`, `\[`, `\`, `\\`).Replace

// expandDisks returns the absolute paths that some names stand for, and the names
// that were globs. As in a shell, one that matches nothing stands for itself.
func expandDisks(names []string) (disks, patterns []string, err error) {
	var words []string
	for _, name := range names {
		words = append(words, expandBraces(name)...)
	}
	for _, name := range words {
		path, err := absolute(name)
		if err != nil {
			return nil, nil, err
		}
		if !strings.ContainsAny(name, globSigns) || exists(path) {
			disks = append(disks, path)
			continue
		}
		pattern := filepath.Clean(name)
		if !filepath.IsAbs(name) {
			cwd, err := absolute(".")
			if err != nil {
				return nil, nil, err
			}
			pattern = filepath.Join(quoteGlob(cwd), name)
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

var braces = regexp.MustCompile(`\{(?:(\d{1,3})\.\.(\d{1,3})|([a-z])\.\.([a-z])|([^{}]*,[^{}]*))\}`)

// expandBraces does as bash does with {1..6}, {01..12}, {b..g} and {a,b}, unless a path
// has that very name, or there would be far more than any array has disks.
func expandBraces(name string) []string {
	const most = 1024
	var done []string
	for todo := []string{name}; len(todo) > 0; {
		word := todo[0]
		todo = todo[1:]
		at := braces.FindStringIndex(word)
		if at == nil || exists(word) {
			done = append(done, word)
			continue
		}
		var words []string
		for _, choice := range choicesOf(braces.FindStringSubmatch(word)) {
			words = append(words, word[:at[0]]+choice+word[at[1]:])
		}
		if todo = append(words, todo...); len(done)+len(todo) > most {
			return []string{name}
		}
	}
	return done
}

func choicesOf(match []string) (choices []string) {
	var first, last int
	format := "%d"
	switch {
	case match[5] != "":
		return strings.Split(match[5], ",")
	case match[3] != "":
		first, last, format = int(match[3][0]), int(match[4][0]), "%c"
	default: // the pattern lets only numbers through
		first, _ = strconv.Atoi(match[1])
		last, _ = strconv.Atoi(match[2])
		if strconv.Itoa(first) != match[1] || strconv.Itoa(last) != match[2] {
			format = fmt.Sprintf("%%0%dd", max(len(match[1]), len(match[2])))
		}
	}
	for n := min(first, last); n <= max(first, last); n++ {
		choices = append(choices, fmt.Sprintf(format, n))
	}
	return choices
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}
