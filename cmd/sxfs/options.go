package main

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"sxfs/cmd/sxfs/internal/metrics"
	"sxfs/fs"
)

// optionNames is for help and completion.
var optionNames = []string{
	"ro", "rw", "salvage", "allow_other", "writeback", "noatime", "relatime", "strictatime", "dev", "nodev", "suid", "nosuid", "exec", "noexec",
	"allow_dev", "allow_suid", "remount", "protect", "noprotect", "array=NAME", "wait=TIME", "disk=DISK", "index=DIR", "scrub_interval=TIME", "scrub_rate=SIZE", "spare_delay=TIME", "disk_timeout=TIME",
	"metrics=ADDRESS", "on_event=PROGRAM", "key_file=FILE", "snapshot_dir=NAME",
}

// These are for mount(8) and systemd, or say what is so anyway.
var ignoredOptions = []string{
	"", "defaults", "auto", "noauto", "nofail", "_netdev", "user", "users", "nouser", "owner", "group", "comment",
	"async", "lazytime", "nodiratime", "default_permissions",
}

// An array reads a duration of zero as its default, so these stand in for it.
const (
	atOnce = time.Nanosecond
	never  = time.Duration(math.MaxInt64)
)

// mountOptions are all that -o sets.
type mountOptions struct {
	fs.Options
	disks                   []string
	array, metrics, onEvent string
	keyFile                 string
	wait                    time.Duration
	protect                 bool
}

// splitOptions splits comma-separated lists of mount options, and puts their names in lower
// case. As in fstab, double quotes keep a comma in a value.
func splitOptions(lists []string) (options []string, err error) {
	quoted := false
	for _, option := range strings.FieldsFunc(strings.Join(lists, ","), func(r rune) bool {
		quoted = quoted != (r == '"')
		return r == ',' && !quoted
	}) {
		option = strings.ReplaceAll(option, `"`, "")
		name, _, _ := strings.Cut(option, "=")
		options = append(options, strings.ToLower(strings.TrimSpace(name))+option[len(name):])
	}
	if quoted {
		return nil, errors.New("a quote in the mount options is not closed")
	}
	return options, nil
}

// parseOptions applies lists of mount options, from left to right.
func parseOptions(lists []string) (o mountOptions, err error) {
	options, err := splitOptions(lists)
	if err != nil {
		return o, err
	}
	for _, option := range options {
		if err := o.set(option); err != nil {
			return o, fmt.Errorf("mount option %q: %w", option, err)
		}
	}
	if o.Salvage && !o.ReadOnly {
		return o, errors.New("salvage is always read-only, so write -o ro,salvage")
	}
	return o, nil
}

func (o *mountOptions) set(option string) error {
	switch option {
	case "ro", "rw":
		o.ReadOnly = option == "ro"
	case "salvage":
		o.Salvage = true
	case "allow_other":
		o.AllowOther = true
	case "writeback":
		o.Writeback = true
	case "atime", "relatime", "noatime", "strictatime":
		o.Relatime, o.Strictatime = option == "atime" || option == "relatime", option == "strictatime"
	case "protect", "noprotect":
		o.protect = option == "protect"
	case "dev", "nodev", "allow_dev": // mount(8) does not pass dev and suid on
		o.Dev = option != "nodev"
	case "suid", "nosuid", "allow_suid":
		o.Suid = option != "nosuid"
	case "exec", "noexec":
		o.NoExec = option == "noexec"
	case "sync", "dirsync":
		return errors.New("sxfs does not support it")
	case "remount":
		return errors.New("it is only for an array that is mounted")
	default:
		name, value, _ := strings.Cut(option, "=")
		if slices.Contains(ignoredOptions, name) || isForOtherPrograms(name) {
			return nil
		}
		return o.setValue(name, value)
	}
	return nil
}

func isForOtherPrograms(option string) bool { return strings.HasPrefix(option, "x-") }

func (o *mountOptions) setValue(name, value string) (err error) {
	i := slices.IndexFunc(optionNames, func(known string) bool { return strings.HasPrefix(known, name+"=") })
	if i < 0 {
		var names []string
		for _, known := range optionNames {
			names = append(names, strings.Split(known, "=")[0])
		}
		return errors.New("there is no such option" + didYouMean(name, names))
	} else if value == "" {
		return errors.New("it needs a value, as in " + optionNames[i])
	}
	switch name {
	case "disk":
		o.disks = append(o.disks, value)
	case "array":
		o.array = value
	case "wait":
		o.wait, err = parseDuration(value)
	case "index":
		o.Index = value
	case "scrub_interval":
		o.ScrubInterval, err = parseDuration(value)
		o.ScrubInterval = cmp.Or(o.ScrubInterval, never)
	case "scrub_rate":
		o.ScrubRate, err = parseSize(strings.TrimSuffix(value, "/s"))
		if err == nil && o.ScrubRate < 1000 {
			return errors.New("the rate needs a unit, as in 50M")
		}
	case "spare_delay":
		o.SpareDelay, err = parseDuration(value)
		o.SpareDelay = cmp.Or(o.SpareDelay, atOnce)
	case "disk_timeout":
		o.DiskTimeout, err = parseDuration(value)
		if err == nil && o.DiskTimeout < time.Second {
			return errors.New("it must be at least 1s, or healthy disks would be marked as failed")
		}
	case "metrics":
		o.metrics, err = metrics.ParseAddress(value)
	case "key_file":
		o.keyFile = value
	case "on_event":
		o.onEvent = value
	case "snapshot_dir":
		o.SnapshotDir, err = value, fs.CheckSnapshotName(value)
	}
	return err
}
