package main

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"sxfs/fs"
)

const optionsUsage = "set each `OPTION` of a comma-separated list: ro, rw, salvage, allow_other, writeback, " +
	"noatime, relatime, [no]dev, [no]suid, [no]exec, index=DIR, " +
	"scrub_interval=TIME, scrub_rate=SIZE, spare_delay=TIME, disk_timeout=TIME"

// An array reads a duration of zero as its default, so these stand in for it.
const (
	atOnce = time.Nanosecond
	never  = time.Duration(math.MaxInt64)
)

// parseOptions applies comma-separated lists of mount options, from left to right.
func parseOptions(lists []string) (o fs.Options, err error) {
	for option := range strings.SplitSeq(strings.Join(lists, ","), ",") {
		if err := setOption(&o, option); err != nil {
			return o, fmt.Errorf("mount option %q: %w", option, err)
		}
	}
	if o.Salvage && !o.ReadOnly {
		return o, errors.New("a salvage is read-only, so ask for it with -o ro,salvage")
	}
	return o, nil
}

func setOption(o *fs.Options, option string) error {
	switch option {
	case "":
	case "ro", "rw":
		o.ReadOnly = option == "ro"
	case "salvage":
		o.Salvage = true
	case "allow_other":
		o.AllowOther = true
	case "writeback":
		o.Writeback = true
	case "relatime", "noatime":
		o.Relatime = option == "relatime"
	case "dev", "nodev":
		o.Dev = option == "dev"
	case "suid", "nosuid":
		o.Suid = option == "suid"
	case "exec", "noexec":
		o.NoExec = option == "noexec"
	default:
		name, value, _ := strings.Cut(option, "=")
		return setValue(o, name, value)
	}
	return nil
}

func setValue(o *fs.Options, name, value string) (err error) {
	switch name {
	case "index":
		if o.Index = value; value == "" {
			return errors.New("want a folder, as in index=/var/cache/sxfs")
		}
	case "scrub_interval":
		o.ScrubInterval, err = parseDuration(value)
		o.ScrubInterval = cmp.Or(o.ScrubInterval, never)
	case "scrub_rate":
		o.ScrubRate, err = parseSize(value)
	case "spare_delay":
		o.SpareDelay, err = parseDuration(value)
		o.SpareDelay = cmp.Or(o.SpareDelay, atOnce)
	case "disk_timeout":
		if o.DiskTimeout, err = parseDuration(value); err == nil && o.DiskTimeout < time.Second {
			return errors.New("want at least 1s, or sound disks would be failed")
		}
	default:
		return errors.New("there is no such option")
	}
	return err
}
