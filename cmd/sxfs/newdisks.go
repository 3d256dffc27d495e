package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"sxfs/cmd/sxfs/internal/exit"
	"sxfs/cmd/sxfs/internal/mountpoint"
	"sxfs/cmd/sxfs/internal/terminal"
	"sxfs/internal/wait"
)

// A new disk that is a directory is made if it does not exist, so a slip of the hand becomes a disk.
// What is certainly a mistake is refused here, and what probably is one is a doubt, which the user is asked about.

// newPaths returns the absolute paths of new disks.
func newPaths(c *cli.Context, names []string) ([]string, error) {
	for _, name := range names {
		matches, _ := filepath.Glob(name) // a malformed one matches nothing
		isGlob := strings.ContainsAny(name, "*?") && !exists(name) && (strings.ContainsAny(filepath.Base(name), "*?") || !exists(filepath.Dir(name)))
		code := exit.Failed
		if c.Command.Name == "create" && c.NArg() == 1 { // too few disks, in any case
			code, isGlob = exit.Usage, isGlob || looksLikePattern(name)
		}
		switch {
		case isGlob && len(matches) > 0 || isGlob && braces.MatchString(name):
			return nil, &exit.Failure{Code: code, Message: name + " is a pattern that the shell did not expand", Advice: "sxfs expands no patterns for new disks; remove the quotes, or name each disk"}
		case isGlob:
			return nil, &exit.Failure{
				Code: code, Message: name + " is a glob that matched nothing",
				Advice: "a glob matches only paths that exist; name each new disk, for example as /mnt/disk{1..6}/sxfs in bash",
			}
		}
	}
	return absolutePaths(c, names)
}

func looksLikePattern(name string) bool {
	return !exists(name) && (strings.Contains(name, "[") && strings.Contains(name, "]") || braces.MatchString(name))
}

// vetNewDisks asks about the doubts of some new disks, which are to join others.
func vetNewDisks(c *cli.Context, out *terminal.Console, names, others []string) error {
	paths, err := absolutePaths(c, names)
	if err != nil {
		return err
	}
	all := slices.Concat(others, paths)
	onRoot := make([]bool, len(all))
	// A disk that hangs is for the array to deal with.
	if !wait.For(5*time.Second, func() { findOnRoot(all, onRoot) }) {
		return nil
	}
	var doubts []string
	for i, path := range paths {
		bare := !strings.Contains(names[i], "/") && !exists(path) && len(slices.DeleteFunc(slices.Clone(names), filepath.IsAbs)) < len(names)-1
		switch {
		case slices.Contains(others, path):
		case onRoot[len(others)+i] && slices.Contains(onRoot, false) && !bare:
			doubts = append(doubts, fmt.Sprintf("%s is on the root filesystem, but other disks of the array are not; is its drive mounted?", path))
		case bare:
			doubts = append(doubts, bareWordDoubt(c, names[i], path, onRoot[len(others)+i] && slices.Contains(onRoot, false)))
		case looksLikePattern(filepath.Base(path)) && !exists(path):
			doubts = append(doubts, fmt.Sprintf("%s looks like a pattern that the shell did not expand, and becomes a directory of that name", path))
		}
	}
	return confirm(c, out, doubts)
}

func bareWordDoubt(c *cli.Context, word, path string, onRoot bool) string {
	doubt := fmt.Sprintf("%q is taken as a disk, the new directory %s", word, path)
	if onRoot {
		doubt += " on the root filesystem"
	}
	if c.Command.Name == "create" {
		doubt += "; unlike zpool, sxfs takes the name as --name NAME, and the redundancy as --parity M"
	}
	return doubt
}

// findOnRoot notes which paths are directories or images on the root filesystem.
func findOnRoot(paths []string, onRoot []bool) {
	root, err := mountpoint.Holder("/")
	if err != nil { // it only guards against a mistake
		return
	}
	for i, path := range paths {
		if info, err := os.Stat(path); err == nil && info.Mode()&os.ModeDevice != 0 {
			continue
		}
		holder, err := mountpoint.Holder(path)
		onRoot[i] = err == nil && holder.Major == root.Major && holder.Minor == root.Minor
	}
}

// confirm warns of some doubts, and on a terminal asks whether to go on.
func confirm(c *cli.Context, out *terminal.Console, doubts []string) error {
	out.Warn(doubts)
	if len(doubts) == 0 || c.Bool("yes") || c.Bool("dry-run") || out.Agrees("Continue anyway?") {
		return nil
	}
	return &exit.Failure{Code: exit.Failed, Message: "cancelled; nothing was changed"}
}

// vet is vetNewDisks for an array that exists.
func (t target) vet(c *cli.Context, out *terminal.Console, names []string) error {
	if len(names) == 0 {
		return nil
	}
	members, err := t.disks()
	if err != nil {
		return err
	}
	return vetNewDisks(c, out, names, members)
}
