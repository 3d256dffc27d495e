package main

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/urfave/cli/v2"

	"sxfs/raid"
)

func indexFlag() cli.Flag {
	return &cli.StringFlag{
		Name:        "index",
		Usage:       "keep the index (a cache of the metadata, safe to delete) in `DIR`",
		EnvVars:     []string{"SXFS_INDEX"},
		DefaultText: raid.DefaultIndex(),
	}
}

func jsonFlag() cli.Flag {
	return switchFlag("json", "print one JSON object")
}

func switchFlag(name, usage string) cli.Flag {
	return &cli.BoolFlag{Name: name, Usage: usage, DisableDefaultText: true}
}

func diskSizeFlag() cli.Flag {
	return &cli.StringFlag{Name: "disk-size", Usage: "use at most `SIZE` of each directory, such as 4T or 500GB"}
}

func overwriteFlag() cli.Flag {
	return switchFlag("force", "overwrite disks that hold something else")
}

func yesFlag() cli.Flag {
	return switchFlag("yes", "do not ask when something looks like a mistake")
}

var unitWord = regexp.MustCompile(`^(?i)[kmgtp]i?b?$`)

// diskSize returns the value of --disk-size, or 0 if there is none.
func diskSize(c *cli.Context) (int64, error) {
	if !c.IsSet("disk-size") {
		return 0, nil
	}
	size, err := parseSize(c.String("disk-size"))
	// So few bytes are no disk's size, so the unit has been left out or has become another argument.
	if number := c.String("disk-size"); size < 1<<20 && strings.ContainsAny(number, "123456789") && strings.Trim(number, "0123456789.") == "" {
		if i := slices.IndexFunc(c.Args().Slice(), unitWord.MatchString); i >= 0 {
			return 0, usageError(c, "--disk-size %s %s: leave out the space, as in --disk-size %[1]s%[2]s", number, c.Args().Get(i))
		}
		return 0, usageError(c, "--disk-size %s means %[1]s bytes: add a unit, as in %[1]sG or %[1]sT", number)
	}
	if err != nil {
		return 0, usageError(c, "--disk-size %q: %v", c.String("disk-size"), err)
	}
	return size, nil
}

// checkLayoutFlags refuses a zero, which raid would read as "choose for me".
func checkLayoutFlags(c *cli.Context) error {
	if c.IsSet("parity") && c.Int("parity") < 1 {
		return usageError(c, "--parity must be at least 1")
	}
	if c.IsSet("width") && c.Int("width") < 2 {
		return usageError(c, "--width must be at least 2")
	}
	return nil
}

// indexFolder returns the first that is set of a mount option, --index, the variable, which
// a file of settings may have set by now, and the default.
func indexFolder(c *cli.Context, option string) (string, error) {
	folder := cmp.Or(option, c.String("index"), os.Getenv("SXFS_INDEX"), raid.DefaultIndex())
	if folder == "" {
		return "", usageError(c, "this user has no cache folder, so name one for the index with --index or -o index=")
	}
	return absolute(folder)
}

// flagsFirst moves a command's flags ahead of its other arguments, which is the
// only place where the cli package looks for them. It also reports whether
// --json is among them, so that even a line that does not parse is answered in
// JSON.
func flagsFirst(app *cli.App, args []string) (reordered []string, json bool) {
	if len(args) < 2 || app.Command(args[1]) == nil {
		return args, false
	}
	command, names, rest := app.Command(args[1]), slices.Clone(args[:2]), args[2:]
	if i := slices.IndexFunc(rest, isOperand); i >= 0 && command.Command(rest[i]) != nil {
		command, names, rest = command.Command(rest[i]), append(names, rest[i]), slices.Concat(rest[:i], rest[i+1:])
	}
	reordered = slices.Clone(names)
	var operands []string
	for ; len(rest) > 0; rest = rest[1:] {
		arg := rest[0]
		if arg == "--" {
			operands = append(operands, rest[1:]...)
			break
		}
		if isOperand(arg) {
			operands = append(operands, arg)
			continue
		}
		reordered = append(reordered, arg)
		switch name := strings.TrimLeft(arg, "-"); {
		case name == "json":
			json = true
		case name == "help" || name == "h":
			return append(names, arg), false
		case takesValue(command, name):
			rest = rest[1:]
			if len(rest) == 0 {
				return reordered, json // the parser will say that the value is missing
			}
			reordered = append(reordered, rest[0])
		}
	}
	return slices.Concat(reordered, []string{"--"}, operands), json
}

func isOperand(arg string) bool { return arg == "-" || !strings.HasPrefix(arg, "-") }

func takesValue(command *cli.Command, name string) bool {
	return slices.ContainsFunc(command.Flags, func(flag cli.Flag) bool {
		_, isSwitch := flag.(*cli.BoolFlag)
		return !isSwitch && slices.Contains(flag.Names(), name)
	})
}

// absolutePaths applies absolute to each of paths.
func absolutePaths(c *cli.Context, paths []string) ([]string, error) {
	result := make([]string, len(paths))
	for i, path := range paths {
		if path == "" {
			return nil, usageError(c, "a path is empty")
		}
		resolved, err := absolute(path)
		if err != nil {
			return nil, err
		}
		result[i] = resolved
	}
	return result, nil
}

// absolute returns a clean path that means the same from any directory. Links
// stay as they are, since names such as /dev/disk/by-id/... are the helpful
// ones, except before a "..", whose meaning depends on where they lead.
func absolute(path string) (string, error) {
	if !filepath.IsAbs(path) {
		cwd, err := filepath.Abs(".")
		if err != nil {
			return "", err
		}
		path = cwd + "/" + path
	}
	last := strings.LastIndex(path+"/", "/../")
	if last < 0 {
		return filepath.Clean(path), nil
	}
	end := last + len("/..")
	parent, err := filepath.EvalSymlinks(path[:end])
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return filepath.Join(parent, path[end:]), nil
}

// parseSize reads a size as people type it. A bare K, M, G or T is binary, as
// it is for truncate and lvcreate; KB, MB, GB and TB are decimal.
func parseSize(text string) (int64, error) {
	text = strings.ToLower(strings.TrimSpace(text))
	if strings.TrimRight(text, "kmgtpe") != text {
		text += "ib"
	}
	size, err := humanize.ParseBytes(text)
	// humanize drops commas, which would make 1,5T ten times what was meant.
	if err != nil || size == 0 || size > math.MaxInt64 || strings.Contains(text, ",") {
		return 0, errors.New("expected a size such as 4T, 500GB or 1.5TiB")
	}
	return int64(size), nil
}

var timeUnits = strings.NewReplacer(" ", "", "weeks", "w", "week", "w", "days", "d", "day", "d", "hours", "h", "hour", "h", "hrs", "h", "hr", "h",
	"minutes", "m", "minute", "m", "mins", "m", "min", "m", "seconds", "s", "second", "s", "secs", "s", "sec", "s")

// parseDuration reads what time.ParseDuration does, after any days, and nothing
// negative. Units may be spelt out, and in any case but for M, which could be months.
func parseDuration(text string) (time.Duration, error) {
	if !strings.HasSuffix(text, "M") {
		text = timeUnits.Replace(strings.ToLower(text))
	}
	if weeks, err := strconv.ParseUint(strings.TrimSuffix(text, "w"), 10, 16); err == nil && strings.HasSuffix(text, "w") {
		text = fmt.Sprint(7*weeks, "d")
	}
	days, rest, hasDays := strings.Cut(text, "d")
	if !hasDays {
		days, rest = "0", text
	} else if rest == "" {
		rest = "0"
	}
	asHours, daysErr := time.ParseDuration(days + "h")
	duration, err := time.ParseDuration(rest)
	wellFormed := daysErr == nil && err == nil && strings.Trim(days, "0123456789.") == ""
	if !wellFormed || strings.Contains(rest, "-") || asHours > (math.MaxInt64-duration)/24 {
		return 0, errors.New("expected a time such as 30d, 12h, 10m, 1h30m or 0")
	}
	return 24*asHours + duration, nil
}
