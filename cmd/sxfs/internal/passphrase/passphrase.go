// Package passphrase gets an encrypted array's key: from a file, from systemd or from a person.
//
// A key never comes from an argument or from the environment, which other processes can read.
// A process that has asked for one leaves no core dump, and only root may trace it.
package passphrase

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"sxfs/raid"
)

const (
	credentialName = "sxfs.key"
	maxFileSize    = 8 << 20
)

// shield must come before a secret is read.
func shield() error {
	if err := errors.Join(unix.Setrlimit(unix.RLIMIT_CORE, new(unix.Rlimit)), unix.Prctl(unix.PR_SET_DUMPABLE, 0, 0, 0, 0)); err != nil {
		return fmt.Errorf("keep the key out of core dumps: %w", err)
	}
	return nil
}

// Given returns the key in a file, or without a path that in systemd's credential. It returns
// nil if there is neither.
func Given(path string) (*raid.Key, error) {
	if path != "" {
		return FromFile(path)
	}
	folder := os.Getenv("CREDENTIALS_DIRECTORY")
	if folder == "" {
		return nil, nil
	}
	key, err := FromFile(filepath.Join(folder, credentialName))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return key, err
}

// FromFile reads a key file, or for "-" standard input.
func FromFile(path string) (*raid.Key, error) {
	key, err := fromFile(path)
	if inner, ok := errors.AsType[*fs.PathError](err); ok {
		err = inner.Err
	}
	if err != nil {
		return nil, fmt.Errorf("cannot use the key file %s: %w", path, err)
	}
	return key, nil
}

func fromFile(path string) (*raid.Key, error) {
	if path == "-" {
		return read(os.Stdin)
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	key, err := read(file)
	return key, errors.Join(err, file.Close())
}

func read(r io.Reader) (*raid.Key, error) {
	if err := shield(); err != nil {
		return nil, err
	}
	secret, err := io.ReadAll(io.LimitReader(r, maxFileSize+1))
	defer clear(secret)
	switch {
	case err != nil:
		return nil, err
	case len(secret) > maxFileSize:
		return nil, fmt.Errorf("it is larger than %d MiB", maxFileSize>>20)
	}
	return raid.ParseKey(secret)
}

// Send returns what Receive takes in another process. key may be nil.
func Send(key *raid.Key) []byte {
	if key == nil {
		return nil
	}
	return append([]byte{'K'}, key[:]...) // the first byte lets it shield itself in time
}

// Receive is the other side of Send.
func Receive(r io.Reader) (*raid.Key, error) {
	key := new(raid.Key)
	_, err := io.ReadFull(r, key[:1])
	if errors.Is(err, io.EOF) {
		return nil, nil
	}
	if err == nil {
		err = shield()
	}
	if err == nil {
		_, err = io.ReadFull(r, key[:])
	}
	if err != nil {
		return nil, fmt.Errorf("get the key from the mount command: %w", err)
	}
	return key, nil
}
