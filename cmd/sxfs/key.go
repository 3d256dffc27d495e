package main

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/urfave/cli/v2"

	"sxfs/cmd/sxfs/internal/human"
	"sxfs/cmd/sxfs/internal/passphrase"
	"sxfs/cmd/sxfs/internal/report"
	"sxfs/cmd/sxfs/internal/terminal"
	"sxfs/raid"
)

var errNoKeys = errors.New("the array is not encrypted, so it has no keys; encryption is chosen at sxfs create")

func keyCommand(out *terminal.Console) *cli.Command {
	command := func(name, usage, args string, action func(*cli.Context, *terminal.Console) error, flags ...cli.Flag) *cli.Command {
		return &cli.Command{
			Name: name, Usage: usage, ArgsUsage: args, Flags: append(flags, keyFileFlag(), jsonFlag(), indexFlag()),
			Action: func(c *cli.Context) error { return action(c, out) },
		}
	}
	return &cli.Command{
		Name:        "key",
		Usage:       "add, remove or list the keys of an encrypted array",
		ArgsUsage:   "add|remove|list ... ARRAY",
		Description: "An array has up to eight keys, each a passphrase or a key file. Any one of them unlocks it.",
		Subcommands: []*cli.Command{
			command("add", "add a passphrase or a key file", "ARRAY", addKey,
				fileFlag("new-key-file", "take the new key from `FILE`, and ask for no new passphrase")),
			command("remove", "remove a key, unless it is the last", "SLOT ARRAY", removeKey),
			command("list", "list the slots that have keys; with --key-file, show which has that one", "ARRAY", listKeys),
		},
		Action: func(c *cli.Context) error {
			if c.Args().Present() {
				return usageError(c, "unknown command %q%s", c.Args().First(), didYouMean(c.Args().First(), []string{"add", "remove", "list"}))
			}
			return usageError(c, "say what to do: add, remove or list")
		},
	}
}

// keyResult is what the key commands print.
type keyResult struct {
	Slot     *int           `json:"slot,omitempty"`
	Keys     []raid.KeySlot `json:"keys"`
	Matches  []int          `json:"matches,omitempty"`
	Warnings []string       `json:"warnings,omitempty"`
}

// changeKeys runs a change on an encrypted array, and returns the status after it.
func changeKeys(out *terminal.Console, t target, change func(array) error) (status raid.Status, err error) {
	err = t.use(out, false, func(a array) (err error) {
		if status, err = a.Status(); err != nil {
			return err
		} else if !status.Encrypted {
			return errNoKeys
		}
		if t.mount != nil && t.key != nil { // it is not needed, but a wrong one shows a mistake
			if _, err := a.SlotsOf(t.key); err != nil {
				return err
			}
		}
		if err := change(a); err != nil {
			return err
		}
		status, err = a.Status()
		return err
	})
	return status, err
}

// absentDisks has a sentence for each disk whose label could not be written.
func absentDisks(status raid.Status, format string) (warnings []string) {
	for _, disk := range status.Disks {
		if report.IsLost(disk) {
			warnings = append(warnings, fmt.Sprintf(format, disk.Path))
		}
	}
	return warnings
}

func addKey(c *cli.Context, out *terminal.Console) error {
	t, err := findTarget(c)
	if err != nil {
		return err
	}
	var key *raid.Key
	asker := passphrase.OnTerminal(out)
	if c.IsSet("new-key-file") {
		key, err = passphrase.FromFile(c.String("new-key-file"))
	} else if asker == nil {
		err = usageError(c, "give --new-key-file FILE, or run this on a terminal to type a new passphrase")
	}
	if err != nil {
		return err
	}
	var slot int
	status, err := changeKeys(out, t, func(a array) (err error) {
		if key == nil {
			key, err = asker.New()
		}
		if err == nil {
			slot, err = a.AddKey(key)
		}
		return err
	})
	if err != nil {
		return err
	}
	result := keyResult{Slot: &slot, Keys: status.Keys, Warnings: absentDisks(status, "disk %s is absent, and gets the key when it is back")}
	if file, err := absolute(c.String("new-key-file")); err == nil && c.IsSet("new-key-file") && enclosingMount(file) == t.paths[0] {
		result.Warnings = append(result.Warnings, "the key file is in the array that it unlocks; keep a copy elsewhere")
	}
	out.Warn(result.Warnings)
	out.Result(result, func(p *terminal.Page) {
		p.Line("Added the key in slot %d. The array has %s.", slot, human.Count(len(status.Keys), "key"))
	})
	return nil
}

func removeKey(c *cli.Context, out *terminal.Console) error {
	slot, err := strconv.Atoi(c.Args().First())
	if err != nil || c.NArg() < 2 {
		return usageError(c, "give the number of a slot, as sxfs key list shows it, and then the array")
	}
	t, err := findTargetAmong(c, c.Args().Tail())
	if err != nil {
		return err
	}
	status, err := changeKeys(out, t, func(a array) error { return a.RemoveKey(slot) })
	if err != nil {
		return err
	}
	result := keyResult{Slot: &slot, Keys: status.Keys, Warnings: absentDisks(status, "disk %s is absent, and holds the key until it is back")}
	result.Warnings = append(result.Warnings,
		"a disk that is absent, or any earlier copy of a disk, still holds the removed key; with that and the key, all data can be read, even what is written later")
	out.Warn(result.Warnings)
	out.Result(result, func(p *terminal.Page) {
		p.Line("Removed the key in slot %d. The array has %s.", slot, human.Count(len(status.Keys), "key"))
	})
	return nil
}

func listKeys(c *cli.Context, out *terminal.Console) error {
	t, err := findTarget(c)
	if err != nil {
		return err
	}
	var result keyResult
	status, err := t.status(out, func(a array) (err error) {
		if t.key != nil {
			result.Matches, err = a.SlotsOf(t.key)
		}
		return err
	})
	if err != nil {
		return err
	} else if !status.Encrypted {
		return errNoKeys
	}
	result.Keys = status.Keys
	out.Result(result, func(p *terminal.Page) {
		rows := [][]any{{"SLOT", "ADDED", ""}}
		for _, key := range result.Keys {
			note := ""
			if slices.Contains(result.Matches, key.Slot) {
				note = "the key that was given"
			}
			rows = append(rows, []any{key.Slot, key.Added.Local().Format(time.DateTime), note})
		}
		p.Table(rows)
	})
	return nil
}
