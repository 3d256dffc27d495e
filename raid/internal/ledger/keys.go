package ledger

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"sxfs/raid/internal/crypt"
	"sxfs/raid/internal/label"
)

var errNoKeys = errors.New("the array is not encrypted, so it has no keys")

// Master is nil unless the array is encrypted. It is safe for concurrent use.
func (l *Ledger) Master() *crypt.Master { return l.master }

func (l *Ledger) journalBox() *crypt.Box {
	if l.master == nil {
		return nil
	}
	return l.master.Journal
}

func (l *Ledger) checkpointBox() *crypt.Box {
	if l.master == nil {
		return nil
	}
	return l.master.Checkpoint
}

// encrypt gives a new array its master and its first key.
func (l *Ledger) encrypt(key *crypt.Key) (err error) {
	l.master, err = crypt.NewMaster(l.state.Array, l.host.Fill)
	if err != nil {
		return err
	}
	slot, err := l.Wrap(key)
	l.state.Features, l.state.Keys = append(l.state.Features, label.Encryption), []crypt.Slot{slot}
	return err
}

// Wrap makes a slot for AddKey, which takes a while. It is safe for concurrent use.
func (l *Ledger) Wrap(key *crypt.Key) (crypt.Slot, error) {
	if l.master == nil {
		return crypt.Slot{}, errNoKeys
	}
	cost := crypt.UsualCost
	if l.host.Script != nil {
		cost = crypt.LeastCost
	}
	slot, err := l.master.Wrap(key, cost)
	slot.Added = l.host.Date().UTC().Truncate(time.Second)
	return slot, err
}

// AddKey publishes a slot under the lowest free number, which it returns.
func (l *Ledger) AddKey(slot crypt.Slot) (number int, err error) {
	keys := l.state.Keys // which are sorted
	for slot.Number = 0; slot.Number < len(keys) && keys[slot.Number].Number == slot.Number; {
		slot.Number++
	}
	if slot.Number >= crypt.MaxSlots {
		return 0, fmt.Errorf("the array has %d keys, which is the most that it can have; remove one first", len(keys))
	}
	return slot.Number, l.publishKeys(slices.Insert(slices.Clone(keys), slot.Number, slot))
}

// RemoveKey publishes the labels without a slot, unless it is the last.
func (l *Ledger) RemoveKey(number int) error {
	rest := slices.DeleteFunc(slices.Clone(l.state.Keys), func(s crypt.Slot) bool { return s.Number == number })
	switch {
	case l.master == nil:
		return errNoKeys
	case len(rest) == len(l.state.Keys):
		return fmt.Errorf("there is no key in slot %d; sxfs key list shows the slots", number)
	case len(rest) == 0:
		return fmt.Errorf("slot %d has the last key, without which all data would be lost; add another key first", number)
	}
	return l.publishKeys(rest)
}

// publishKeys goes back to the old keys if it fails, so that none counts that a user was not told of.
func (l *Ledger) publishKeys(keys []crypt.Slot) error {
	old := l.state.Keys
	l.state.Keys = keys
	if err := l.Publish(); err != nil {
		l.state.Keys = old
		return fmt.Errorf("%w; the change may have reached some disks, so keep all keys until you have repeated it", err)
	}
	return nil
}

// SlotsOf lists the numbers of the slots that a key opens, or fails with ErrWrongKey. It is
// safe for concurrent use.
func (l *Ledger) SlotsOf(key *crypt.Key) (numbers []int, _ error) {
	if l.master == nil {
		return nil, errNoKeys
	}
	s := l.Published()
	for _, slot := range s.Keys {
		if _, err := slot.Unwrap(key, s.Array, l.host.Fill); err == nil {
			numbers = append(numbers, slot.Number)
		}
	}
	if numbers == nil {
		return nil, ErrWrongKey
	}
	return numbers, nil
}
