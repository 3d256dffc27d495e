package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"sxfs/cmd/sxfs/internal/exit"
	"sxfs/cmd/sxfs/internal/human"
	"sxfs/cmd/sxfs/internal/known"
	"sxfs/cmd/sxfs/internal/report"
	"sxfs/cmd/sxfs/internal/terminal"
	"sxfs/raid"
)

const searchVariable = "SXFS_SEARCH"

var errNotFound = errors.New("no such array")

// A survey is the result of looking for arrays.
type survey struct {
	arrays   []raid.Found
	warnings []string
	// patterns are where it looked, as globs. There are none if that was the usual places.
	patterns []string
}

// searchFor looks at some paths or globs; if there are none, at those in SXFS_SEARCH; and
// otherwise at the usual places.
func searchFor(names []string, index string) (s survey, err error) {
	paths, s, err := searchPaths(names, index)
	if err != nil {
		return s, err
	}
	arrays, unread := raid.Find(paths, len(s.patterns) == 0)
	s.arrays, s.warnings = arrays, append(s.warnings, describeUnread(unread)...)
	return s, nil
}

// searchPaths lists where searchFor looks, and begins its survey.
func searchPaths(names []string, index string) (_ []string, s survey, err error) {
	if len(names) == 0 {
		for line := range strings.Lines(os.Getenv(searchVariable)) {
			if line = strings.TrimRight(line, "\r\n"); line != "" {
				names = append(names, line)
			}
		}
	}
	paths, patterns, err := expandDisks(names)
	if err != nil {
		return nil, s, err
	}
	s.patterns = patterns
	for _, path := range paths {
		s.patterns = append(s.patterns, quoteGlob(path))
	}
	if len(names) == 0 {
		paths, err = raid.UsualPaths()
		if err != nil {
			return nil, s, err
		}
		remembered, err := known.Paths(index)
		if paths = append(paths, remembered...); err != nil {
			s.warnings = append(s.warnings, "the disks of earlier mounts may not be found: "+err.Error())
		}
	}
	return paths, s, nil
}

// describeUnread spares a user who is not root a line for each block device.
func describeUnread(errs []error) (warnings []string) {
	denied := slices.DeleteFunc(slices.Clone(errs), func(err error) bool { return !errors.Is(err, os.ErrPermission) })
	if len(denied) > 1 {
		warnings = []string{fmt.Sprintf("%v, and the same for %s; run this as root to search them all", denied[0], human.Count(len(denied)-1, "more path"))}
	}
	for _, err := range errs {
		if len(denied) <= 1 || !errors.Is(err, os.ErrPermission) {
			warnings = append(warnings, err.Error())
		}
	}
	return warnings
}

// hasID tells whether a word is an id, or as much of it as the tables show.
func hasID(id, word string) bool {
	return len(word) >= report.ShortID && strings.HasPrefix(id, strings.ToLower(word))
}

// choose returns the one array that has a name or an id.
func (s survey) choose(wanted string) (raid.Found, error) {
	matches := slices.DeleteFunc(slices.Clone(s.arrays), func(a raid.Found) bool { return a.Name != wanted })
	if len(matches) == 0 {
		matches = slices.DeleteFunc(slices.Clone(s.arrays), func(a raid.Found) bool { return !hasID(a.ID, wanted) })
	}
	switch {
	case len(matches) == 0 && len(s.arrays) == 0:
		return raid.Found{}, advise(fmt.Errorf("%w: %s", errNotFound, wanted), "no disk of any array was found"+s.scope())
	case len(matches) == 0:
		return raid.Found{}, advise(fmt.Errorf("%w: %s", errNotFound, wanted), "these arrays were found: "+choices(s.arrays))
	case len(matches) > 1:
		return raid.Found{}, &exit.Failure{
			Code: exit.Failed, Message: fmt.Sprintf("%d arrays are called %s: %s", len(matches), wanted, choices(matches)),
			Advice: "choose one with --array ID, and rename it with: sxfs set MOUNTPOINT name=NAME",
		}
	case matches[0].Refusal != nil:
		return raid.Found{}, advise(fmt.Errorf("array %s: %w", wanted, matches[0].Refusal), "sxfs does not choose for you; list the disks to use: sxfs mount DISK... MOUNTPOINT")
	}
	return matches[0], nil
}

func (s survey) scope() string {
	if len(s.patterns) > 0 {
		return " at the paths given, or in " + searchVariable
	}
	return "; check that the disks are attached and their filesystems mounted, or give their paths"
}

func choices(arrays []raid.Found) string {
	var texts []string
	for _, a := range arrays {
		texts = append(texts, fmt.Sprintf("%s on %s", report.Title(a.Name, a.ID), strings.Join(a.Paths, ", ")))
	}
	return strings.Join(texts, "; ")
}

// withUnnamed returns the array that some disks belong to, with the disks that are where
// their labels last saw them.
func withUnnamed(paths []string) (whole raid.Found, ok bool) {
	named, _ := raid.Find(paths, false) // opening them says what is wrong
	if len(named) != 1 {
		return whole, false
	}
	all, _ := raid.Find(paths, true)
	i := slices.IndexFunc(all, func(a raid.Found) bool { return a.ID == named[0].ID })
	if i < 0 {
		return whole, false
	}
	return all[i], named[0].State == raid.Failed && all[i].State != raid.Failed && all[i].Refusal == nil
}

// remember has searches look at an array's disks from now on.
func remember(out *terminal.Console, index, id string, paths []string) {
	if err := known.Remember(index, id, paths); err != nil {
		out.Note("warning: sxfs list may not find these disks, since their paths could not be noted: %v", err)
	}
}
