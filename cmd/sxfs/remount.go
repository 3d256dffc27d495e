package main

import (
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"sxfs/cmd/sxfs/internal/exit"
	"sxfs/cmd/sxfs/internal/terminal"
	"sxfs/fs"
)

// For a remount, mount(8) repeats the options in the mount table or in fstab. These are the kernel's.
var kernelOptions = []string{"remount", "user_id", "group_id", "max_read", "seclabel"}

// These only say how to get mounted.
var startOptions = []string{"array", "disk", "wait", "protect", "noprotect", "index", "allow_other", "key_file"}

func isRemount(lists []string) bool {
	options, _ := splitOptions(lists) // whoever parses them reports that
	return slices.Contains(options, "remount")
}

func remount(out *terminal.Console, point string, lists []string) error {
	options, err := splitOptions(lists)
	options = without(options, kernelOptions)
	for _, option := range options {
		if optionErr := new(mountOptions).set(option); optionErr != nil {
			err = fmt.Errorf("mount option %q: %w", option, optionErr)
		}
	}
	if err != nil {
		return &exit.Failure{Code: exit.Usage, Message: err.Error()}
	}
	mount, err := fs.Find(point)
	if err != nil {
		return err
	}
	others, err := mount.Remount(options)
	if err != nil {
		return err
	}
	others = without(others, slices.Concat(ignoredOptions, startOptions, []string{accessTimes(point)}))
	if others = slices.DeleteFunc(others, isForOtherPrograms); len(others) > 0 {
		out.Note("warning: these options stay as they were, since only a new mount can change them: %s", strings.Join(others, ","))
	}
	return nil
}

// without leaves out the options that have some names.
func without(options, names []string) []string {
	return slices.DeleteFunc(options, func(option string) bool {
		name, _, _ := strings.Cut(option, "=")
		return slices.Contains(names, name)
	})
}

// accessTimes is the option for them that a mount has, as far as this user can tell.
func accessTimes(point string) string {
	var live unix.Statfs_t
	switch err := unix.Statfs(point, &live); {
	case err != nil || live.Flags&unix.ST_NOATIME != 0:
		return "noatime"
	case live.Flags&unix.ST_RELATIME != 0:
		return "relatime"
	}
	return "strictatime"
}
