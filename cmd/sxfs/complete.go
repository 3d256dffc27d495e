package main

import (
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
)

// completeCommand is what the shells' scripts in dist/ call, with the words of a
// line up to the cursor. It prints what the last could be, or nothing for a path.
// cli's own completion may run the command that it is completing.
const completeCommand = "__complete"

func completions(app *cli.App, words []string) []string {
	if len(words) == 0 {
		return nil
	}
	command := &cli.Command{Subcommands: app.Commands, Flags: app.Flags}
	last, previous := words[len(words)-1], ""
	for _, previous = range words[:len(words)-1] {
		if sub := command.Command(previous); sub != nil {
			command = sub
		}
	}
	var all []string
	switch {
	case slices.Contains(words[:len(words)-1], "--"):
	case previous == "--code":
		all = []string{"scode", "twotone", "cauchy"}
	case strings.HasPrefix(last, "--code="):
		all = []string{"--code=scode", "--code=twotone", "--code=cauchy"}
	case previous == "--word-size":
		all = []string{"64", "4096"}
	case previous == "-o":
		for _, option := range optionNames {
			all = append(all, last[:strings.LastIndex(last, ",")+1]+strings.SplitAfter(option, "=")[0])
		}
	case strings.HasPrefix(last, "-"):
		all = append(flagNames(command.Flags), "--help")
	default:
		for _, sub := range command.Subcommands {
			if sub.Name != "help" {
				all = append(all, sub.Name)
			}
		}
	}
	return slices.DeleteFunc(all, func(word string) bool { return !strings.HasPrefix(word, last) })
}

func flagNames(flags []cli.Flag) (names []string) {
	for _, flag := range flags {
		names = append(names, dashed(flag.Names()[0]))
	}
	return names
}
