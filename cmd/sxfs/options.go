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
	"ro", "rw", "salvage", "allow_other", "writeback", "noatime", "relatime", "dev", "nodev", "suid", "nosuid", "exec", "noexec",
	"disk=DISK", "index=DIR", "scrub_interval=TIME", "scrub_rate=SIZE", "spare_delay=TIME", "disk_timeout=TIME",
	"metrics=ADDRESS", "on_event=PROGRAM",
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
	disks            []string
	metrics, onEvent string
}

// parseOptions applies comma-separated lists of mount options, from left to right.
// As in fstab, double quotes keep a comma in a value.
func parseOptions(lists []string) (o mountOptions, err error) {
	quoted := false
	for _, option := range strings.FieldsFunc(strings.Join(lists, ","), func(r rune) bool {
		quoted = quoted != (r == '"')
		return r == ',' && !quoted
	}) {
		if err := o.set(strings.ReplaceAll(option, `"`, "")); err != nil {
			return o, fmt.Errorf("mount option %q: %w", option, err)
		}
	}
	switch {
	case quoted:
		return o, errors.New("a quote in the mount options is not closed")
	case o.Salvage && !o.ReadOnly:
		return o, errors.New("a salvage is read-only, so ask for it with -o ro,salvage")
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
	case "atime", "relatime", "noatime":
		o.Relatime = option != "noatime"
	case "dev", "nodev":
		o.Dev = option == "dev"
	case "suid", "nosuid":
		o.Suid = option == "suid"
	case "exec", "noexec":
		o.NoExec = option == "noexec"
	case "sync", "dirsync", "strictatime":
		return errors.New("sxfs does not support it")
	case "remount":
		return errors.New("sxfs cannot change a live mount; unmount it, and mount it again")
	default:
		name, value, _ := strings.Cut(option, "=")
		if slices.Contains(ignoredOptions, name) || strings.HasPrefix(strings.ToLower(name), "x-") {
			return nil
		}
		return o.setValue(name, value)
	}
	return nil
}

func (o *mountOptions) setValue(name, value string) (err error) {
	i := slices.IndexFunc(optionNames, func(known string) bool { return strings.HasPrefix(known, name+"=") })
	if i < 0 {
		var names []string
		for _, known := range optionNames {
			names = append(names, strings.Split(known, "=")[0])
		}
		return errors.New("there is no such option" + didYouMean(name, names))
	} else if value == "" {
		return errors.New("want a value, as in " + optionNames[i])
	}
	switch name {
	case "disk":
		o.disks = append(o.disks, value)
	case "index":
		o.Index = value
	case "scrub_interval":
		o.ScrubInterval, err = parseDuration(value)
		o.ScrubInterval = cmp.Or(o.ScrubInterval, never)
	case "scrub_rate":
		o.ScrubRate, err = parseSize(strings.TrimSuffix(value, "/s"))
		if err == nil && o.ScrubRate < 1000 {
			return errors.New("want a unit, as in 50M")
		}
	case "spare_delay":
		o.SpareDelay, err = parseDuration(value)
		o.SpareDelay = cmp.Or(o.SpareDelay, atOnce)
	case "disk_timeout":
		o.DiskTimeout, err = parseDuration(value)
		if err == nil && o.DiskTimeout < time.Second {
			return errors.New("want at least 1s, or sound disks would be failed")
		}
	case "metrics":
		o.metrics, err = metrics.ParseAddress(value)
	case "on_event":
		o.onEvent = value
	}
	return err
}
