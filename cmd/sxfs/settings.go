package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode"

	"sxfs/cmd/sxfs/internal/settings"
	"sxfs/raid"
)

var settingNames = []string{"array", "disks", "mountpoint", "options"}

// mountArgs are what a mount is asked for, on the command line or in a file of settings.
type mountArgs struct {
	array    string
	disks    []string
	point    string
	options  []string
	warnings []string
}

// readSettings reads the unit's file. Settings that are not its own go to the environment.
func readSettings(path string) (args mountArgs, err error) {
	all, err := settings.Read(path)
	if err != nil {
		return args, err
	}
	var seen []string
	for _, s := range all {
		name := strings.ToLower(s.Name)
		if slices.Contains(seen, name) {
			args.warnings = append(args.warnings, s.Errorf("it is set twice, and only the last line counts").Error())
		}
		seen = append(seen, name)
		if err := args.apply(name, s); err != nil {
			return args, err
		}
	}
	if args.point == "" {
		return args, fmt.Errorf("%s: MOUNTPOINT is not set; add a line such as MOUNTPOINT=/srv/files", path)
	}
	if o, _ := parseOptions(args.options); args.array+o.array == "" && len(args.disks)+len(o.disks) == 0 {
		args.array = strings.TrimSuffix(filepath.Base(path), ".conf")
	}
	return args, nil
}

func (args *mountArgs) apply(name string, s settings.Setting) (err error) {
	switch name {
	case "array":
		args.array = s.Value()
		if err := raid.CheckName(args.array); err != nil && args.array != "" {
			return s.Errorf("%w", err)
		}
	case "disks":
		args.disks, err = s.Words()
		if err == nil {
			err = checkSettingPaths(s, args.disks...)
		}
	case "mountpoint":
		args.point = s.Value()
		err = checkSettingPaths(s, args.point)
	case "options":
		args.options = []string{s.Value()}
		if _, err := parseOptions(args.options); err != nil {
			return s.Errorf("%w", err)
		}
	default:
		return args.export(name, s)
	}
	return err
}

func (args *mountArgs) export(name string, s settings.Setting) error {
	if hint := didYouMean(name, settingNames); hint != "" {
		return s.Errorf("there is no such setting; did you mean %s", strings.ToUpper(strings.TrimPrefix(hint, "; did you mean ")))
	}
	variable := s.Name
	if strings.HasPrefix(name, "sxfs_") {
		variable = strings.ToUpper(name)
	} else {
		args.warnings = append(args.warnings, s.Errorf("this is not ARRAY, DISKS, MOUNTPOINT or OPTIONS, so it only sets an environment variable").Error())
	}
	return os.Setenv(variable, s.Value())
}

// checkSettingPaths refuses what is most likely not the path that was meant. A disk that
// is misspelt would otherwise count as missing.
func checkSettingPaths(s settings.Setting, words ...string) error {
	odd := func(r rune) bool { return strings.ContainsRune(",;", r) || r != ' ' && unicode.IsSpace(r) }
	for _, word := range words {
		for _, path := range expandBraces(word) {
			switch {
			case !filepath.IsAbs(path):
				return s.Errorf("%q is not a path that begins with /; if a path has spaces, put it in straight quotes", path)
			case strings.ContainsFunc(path, odd) && !exists(path) && !strings.ContainsAny(path, globSigns):
				return s.Errorf("%q does not exist; separate paths with plain spaces", path)
			}
		}
	}
	return nil
}
