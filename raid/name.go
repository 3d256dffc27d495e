package raid

import (
	"fmt"
	"regexp"
)

// A name has to serve in fstab, in a shell and as a systemd instance.
var goodName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$`)

// CheckName refuses a name that an array cannot have.
func CheckName(name string) error {
	if !goodName.MatchString(name) {
		return fmt.Errorf(`%q cannot be the name of an array: use up to 64 ASCII letters, digits, "-", "_" and ".", and begin with a letter or a digit`, name)
	}
	return nil
}

// Rename gives the array a name, durably, or with "" takes it away.
func (a *Array) Rename(name string) error {
	if err := CheckName(name); err != nil && name != "" {
		return err
	}
	if err := a.Writable(); err != nil {
		return fmt.Errorf("the array cannot be renamed: %w", err)
	}
	return a.committer.WithLedger(func() error { return a.ledger.Rename(name) })
}
