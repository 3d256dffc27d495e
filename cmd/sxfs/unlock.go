package main

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/urfave/cli/v2"

	"sxfs/cmd/sxfs/internal/passphrase"
	"sxfs/cmd/sxfs/internal/report"
	"sxfs/cmd/sxfs/internal/terminal"
	"sxfs/internal/wait"
	"sxfs/raid"
)

// How the commands come by the key of an encrypted array.

func keyFileFlag() cli.Flag {
	return fileFlag("key-file", "unlock an encrypted array with the key in `FILE`, and ask for no passphrase")
}

// fileFlag refuses an empty name, which would pass for no flag.
func fileFlag(name, usage string) cli.Flag {
	return &cli.StringFlag{Name: name, Usage: usage, Action: func(c *cli.Context, path string) error {
		if path == "" {
			return usageError(c, "--%s needs the name of a file", name)
		}
		return nil
	}}
}

// explainKey is explainOpen for a refusal that is about the key. It returns nil for any other.
func explainKey(err error) error {
	_, locked := errors.AsType[*raid.LockedError](err)
	switch {
	case locked:
		return advise(err, "give --key-file FILE, or run this on a terminal to type the passphrase")
	case errors.Is(err, raid.ErrWrongKey):
		return advise(err, "nothing was changed")
	case errors.Is(err, raid.ErrNotEncrypted):
		return advise(err, "nothing was changed; if this array should be encrypted, these are not its disks, or someone has replaced what they hold")
	}
	return nil
}

// open opens the target's disks. If they are locked, it asks for the passphrase if it may and can.
func (t target) open(out *terminal.Console, options raid.Options) (opened *raid.Array, err error) {
	try := func(key *raid.Key) (err error) {
		options.Key = key
		opened, err = raid.Open(t.paths, options)
		return err
	}
	err = try(t.key)
	locked, isLocked := errors.AsType[*raid.LockedError](err)
	if asker := passphrase.OnTerminal(out); isLocked && asker != nil && !t.neverAsk {
		_, err = asker.Unlock(report.Handle(locked.Status), try)
	}
	return opened, err
}

// status is the target's, as far as that can be told without asking for a passphrase.
func (t target) status(out *terminal.Console, then func(array) error) (status raid.Status, err error) {
	t.neverAsk = true
	err = t.use(out, true, func(a array) (err error) {
		status, err = a.Status()
		if err == nil && then != nil {
			err = then(a)
		}
		return err
	})
	if locked, ok := errors.AsType[*raid.LockedError](err); ok {
		return locked.Status, nil
	}
	return status, err
}

// unlock returns the key for a mount, or nil if it has none. A daemon could not ask for one, and
// would have begun its log before it found one wrong.
func (l *launch) unlock(foreground bool) (*raid.Key, error) {
	key, err := passphrase.Given(l.keyFile)
	asker := cmp.Or(passphrase.OnTerminal(l.out), passphrase.AtBoot(l.out))
	switch {
	case key != nil && !foreground:
		err = l.checkKey(key)
	case key == nil && err == nil && asker != nil:
		if array := l.firstSighting(); array.Encrypted {
			key, err = asker.Unlock(report.Handle(raid.Status{ID: array.ID, Name: array.Name}), l.checkKey)
		}
	}
	return key, cmp.Or(explainKey(err), err)
}

// checkKey leaves all else that may be wrong to the mount, and the key too if a disk hangs.
func (s service) checkKey(key *raid.Key) error {
	const patience = 10 * time.Second
	var err error
	inTime := wait.For(patience, func() {
		if _, notFound := s.locate(); notFound == nil {
			err = raid.CheckKey(s.Disks, key)
		}
	})
	if !inTime {
		return nil
	}
	return err
}

// firstSighting returns the array as the first of its disks to answer has it, or else nothing.
// So a disk that hangs does not hold up an array that needs no key.
func (s service) firstSighting() raid.Found {
	paths, _, _ := searchPaths(s.names, s.Index) // the mount will meet an error again
	answers := make(chan []raid.Found, len(paths))
	for _, path := range paths {
		go func() {
			arrays, _ := raid.Find([]string{path}, false)
			answers <- arrays
		}()
	}
	for range paths {
		arrays := <-answers
		if slices.ContainsFunc(arrays, func(a raid.Found) bool { return s.array == "" || a.Name == s.array || hasID(a.ID, s.array) }) {
			return arrays[0]
		}
	}
	return raid.Found{}
}

// firstKey returns the key of a new array, or nil if that is not to be encrypted.
func firstKey(c *cli.Context, out *terminal.Console, disks []string, options raid.CreateOptions) (*raid.Key, error) {
	if !c.Bool("encrypt") && !c.IsSet("key-file") {
		return nil, nil
	}
	key, err := passphrase.Given(c.String("key-file"))
	asker := passphrase.OnTerminal(out)
	switch {
	case key != nil || err != nil:
		return key, err
	case options.DryRun:
		return new(raid.Key), nil
	case asker == nil:
		return nil, usageError(c, "--encrypt needs --key-file FILE, or a terminal on which to ask for a passphrase")
	}
	options.DryRun = true // so that nobody types a passphrase for disks that are then refused
	if _, err := raid.Create(disks, options); err != nil {
		return nil, err
	}
	return asker.New()
}
