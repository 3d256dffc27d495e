package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"

	"github.com/urfave/cli/v2"

	"sxfs/cmd/sxfs/internal/exit"
	"sxfs/cmd/sxfs/internal/human"
	"sxfs/cmd/sxfs/internal/logging"
	"sxfs/cmd/sxfs/internal/passphrase"
	"sxfs/cmd/sxfs/internal/report"
	"sxfs/cmd/sxfs/internal/terminal"
	"sxfs/fs"
	"sxfs/raid"
)

// array is what the commands need of an array, mounted or not.
type array interface {
	Status() (raid.Status, error)
	Check() (raid.CheckReport, error)
	SlotsOf(key *raid.Key) ([]int, error)
	AddKey(key *raid.Key) (slot int, err error)
	RemoveKey(slot int) error
	PauseScrub() error
	ResumeScrub() error
	CancelScrub() error
	Scrub(ctx context.Context, progress func(raid.Progress)) (raid.ScrubReport, error)
	Rebuild(ctx context.Context, onto []string, progress func(raid.Progress)) (raid.RebuildReport, error)
	ForceRebuild(ctx context.Context, onto []string, progress func(raid.Progress)) (raid.RebuildReport, error)
}

// A target is a command's ARRAY argument: a mount point or a list of disks.
type target struct {
	paths    []string
	patterns []string // the globs that some of those came from
	index    string
	mount    *fs.Client // nil for a list of disks
	key      *raid.Key  // nil unless one was given
	neverAsk bool       // for a passphrase
}

func findTarget(c *cli.Context) (target, error) { return findTargetAmong(c, c.Args().Slice()) }

// findTargetAmong is findTarget for some of a command's arguments.
func findTargetAmong(c *cli.Context, names []string) (t target, err error) {
	if len(names) == 0 {
		return t, usageError(c, "name a mount point, or the disks of an array")
	}
	t.paths, err = absolutePaths(c, names)
	if err != nil {
		return t, err
	}
	t.key, err = passphrase.Given(c.String("key-file"))
	if err != nil {
		return t, err
	}
	if len(t.paths) == 1 {
		t.mount, err = findServer(c, t.paths[0])
		if !errors.Is(err, fs.ErrNotMounted) {
			return t, err
		}
	}
	t.paths, t.patterns, err = expandDisks(names)
	if err != nil {
		return t, err
	}
	t.index, err = indexFolder(c, "")
	return t, err
}

// findServer is fs.Find, but also finds a filesystem that has outlasted its mount point.
func findServer(c *cli.Context, point string) (*fs.Client, error) {
	client, err := fs.Find(point)
	if !errors.Is(err, fs.ErrNotMounted) {
		return client, err
	}
	client, err = fs.FindDetached(point)
	if err == nil {
		fmt.Fprintln(c.App.ErrWriter, "sxfs: warning:", human.Printable(point), "is no longer mounted here, but its array is still being served")
	}
	return client, err
}

// findMount is findTarget for a command whose first argument must be a mount point.
func findMount(c *cli.Context) (t target, err error) {
	t.paths, err = absolutePaths(c, []string{c.Args().First()})
	if err != nil {
		return t, err
	}
	t.mount, err = findServer(c, t.paths[0])
	if errors.Is(err, fs.ErrNotMounted) {
		err = fmt.Errorf("%w; mount the array, and name its mount point first", err)
	}
	return t, err
}

// use calls f with the array, opening and closing its disks if it is not mounted.
func (t target) use(out *terminal.Console, readOnly bool, f func(array) error) error {
	if t.mount != nil {
		return f(t.mount)
	}
	// The status says what is wrong with the array; warnings would repeat it.
	options := raid.Options{Index: t.index, ReadOnly: readOnly, Log: logging.New(out.Stderr, slog.LevelError)}
	if len(t.patterns) > 0 { // nobody chose the matches, so one that has been formatted is left alone
		options.Search, options.Expected = func() []string { return nil }, t.matches
	}
	opened, err := t.open(out, options)
	for _, path := range t.paths {
		if errors.Is(err, raid.ErrNoArray) && enclosingMount(path) == path {
			return &exit.Failure{Code: exit.Usage, Message: path + " is a mounted array, so name it alone; a new disk needs a flag, as in sxfs rebuild --onto DISK"}
		}
	}
	if err != nil {
		return explainOpen(err, t.paths, true)
	}
	return errors.Join(f(opened), opened.Close())
}

func (t target) matches(path string) bool {
	return slices.ContainsFunc(t.patterns, func(pattern string) bool {
		matched, _ := filepath.Match(pattern, path) // it was valid when it was expanded
		return matched
	})
}

// disks returns the paths of the disks that are there, without opening any.
func (t target) disks() ([]string, error) {
	if t.mount == nil {
		return slices.DeleteFunc(slices.Clone(t.paths), func(path string) bool { return !exists(path) }), nil
	}
	status, err := t.mount.Status()
	status.Disks = slices.DeleteFunc(status.Disks, report.IsLost)
	return diskPaths(status), err
}

// names returns the words that name the array in a suggested command. They
// come from status, because a rebuild may have changed the disks.
func (t target) names(status raid.Status) []string {
	if t.mount != nil {
		return t.paths
	}
	return diskPaths(status)
}

// diskPaths returns the paths of the disks that an array has found.
func diskPaths(status raid.Status) []string {
	var paths []string
	for _, disk := range status.Disks {
		if disk.State != raid.Missing {
			paths = append(paths, disk.Path)
		}
	}
	return paths
}
