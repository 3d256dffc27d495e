package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/xrash/smetrics"

	"sxfs/cmd/sxfs/internal/exit"
	"sxfs/cmd/sxfs/internal/human"
	"sxfs/fs"
	"sxfs/raid"
)

// An error says what happened, and to what. These add whether the data is safe,
// and what to do next.

func advise(err error, advice string) error {
	f := exit.FailureOf(err)
	f.Advice = advice
	return f
}

// explainOpen is for a failure to open or mount the array on some paths.
func explainOpen(err error, paths []string, maySalvage bool) error {
	if explained := explainKey(err); explained != nil {
		return explained
	}
	advice := []string{"nothing on the disks was harmed"}
	few, tooFew := errors.AsType[*raid.TooFewDisksError](err)
	switch {
	case errors.Is(err, raid.ErrNoArray) && slices.ContainsFunc(paths, isUnmatchedGlob):
		glob := paths[slices.IndexFunc(paths, isUnmatchedGlob)]
		return &exit.Failure{
			Code: exit.CodeFor(err), Message: "the glob matches nothing: " + glob,
			Advice: "check that the disks are attached and their filesystems mounted; sxfs list finds arrays",
		}
	case errors.Is(err, raid.ErrNoArray):
		advice = append(advice, whereToLook(paths[0]))
	case tooFew && slices.ContainsFunc(few.Status.Disks, func(d raid.DiskStatus) bool { return d.Error != "" }):
		advice, maySalvage = append(advice, "correct what keeps those disks from being opened, and try again"), false
	case tooFew:
		if whole, ok := withUnnamed(paths); ok {
			return advise(err, "the other disks are present, but you did not name them; use all of these: "+human.ShellWords(whole.Paths))
		}
		advice = append(advice, "check that every disk is attached; sxfs list finds disks that have new names")
	case errors.Is(err, os.ErrPermission):
		advice = append(advice, "run this as the user whose array it is, or as root")
	}
	if maySalvage && (tooFew || errors.Is(err, raid.ErrDataLost)) {
		advice = append(advice, "if the disks are lost for good, read what is left by mounting with -o ro,salvage")
	}
	return advise(err, strings.Join(advice, "; "))
}

func isUnmatchedGlob(path string) bool { return strings.ContainsAny(path, "*?[") && !exists(path) }

// whereToLook guesses what was meant by a path that is no disk and no mount point.
func whereToLook(path string) string {
	if point := enclosingMount(path); point != "" {
		return "this path is inside the array that is mounted on " + point + ", so name the mount point instead"
	}
	below, _ := filepath.Glob(path + "/*") // no match is no hint
	if i := slices.IndexFunc(below, raid.IsDisk); i >= 0 {
		return "there is a disk one level down, at " + below[i]
	}
	return "no array is mounted there either; sxfs list finds arrays, and sxfs mount --array NAME MOUNTPOINT mounts one"
}

// enclosingMount returns the mount point that a path is, or lies under, if any.
func enclosingMount(path string) string {
	for ; path != "/"; path = filepath.Dir(path) {
		if _, err := fs.Find(path); err == nil {
			return path
		}
	}
	return ""
}

// explainJob is for the failure of a job on an array.
func explainJob(err error, array []string) error {
	return advise(err, "no file was harmed, and the work done so far is kept; for the next step, run: sxfs status "+human.ShellWords(array))
}

// didYouMean names the one of some words that a mistyped one is closest to, if any is close.
func didYouMean(typed string, words []string) string {
	best, least := "", min(3, (len(typed)+1)/2)
	for _, word := range words {
		if distance := smetrics.WagnerFischer(typed, strings.TrimLeft(word, "-"), 1, 1, 1); distance < least {
			best, least = word, distance
		}
	}
	if best == "" {
		return ""
	}
	return fmt.Sprintf("; did you mean %s?", best)
}

// The flag package's messages give long flags one dash.
var (
	unknownFlag = regexp.MustCompile(`^flag provided but not defined: -(.*)`)
	badNumber   = regexp.MustCompile(`^invalid value (".*") for flag -(\S+): (parse error|value out of range)`)
	noValue     = regexp.MustCompile(`^flag needs an argument: -(.*)`)
)

func rewordFlagError(message string, flags []string) string {
	if m := unknownFlag.FindStringSubmatch(message); m != nil {
		return "there is no flag " + dashed(m[1]) + didYouMean(m[1], flags)
	}
	if m := badNumber.FindStringSubmatch(message); m != nil {
		return fmt.Sprintf("%s %s: expected a whole number", dashed(m[2]), m[1])
	}
	if m := noValue.FindStringSubmatch(message); m != nil {
		return dashed(m[1]) + " needs a value"
	}
	return message
}

func dashed(flag string) string { return "--"[:min(2, len(flag))] + flag }
