package ledger

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"sxfs/raid/internal/crypt"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/label"
	"sxfs/raid/internal/scan"
)

var (
	// ErrWrongKey means that a key opens none of an array's slots.
	ErrWrongKey = errors.New("wrong passphrase or key")
	// ErrNotEncrypted means that a key was given for an array that has none.
	ErrNotEncrypted = errors.New("a key was given, but the array is not encrypted")

	errForgedLabel = errors.New("its label fails authentication, so it was changed by someone who has no key")
)

// A LockedError means that an array is encrypted, and no key was given.
type LockedError struct{ Seen []scan.Sighting }

func (*LockedError) Error() string { return "the array is encrypted, and no key was given" }

// unlock is Unlock for disks that are open. It also returns those whose labels are authentic.
func unlock(h *host.Host, labelled []*Candidate, key *crypt.Key) (master *crypt.Master, authentic []*Candidate, err error) {
	if err := checkOneArray(labelled); err != nil {
		return nil, nil, err
	}
	var seen []scan.Sighting
	for _, c := range labelled {
		seen = append(seen, scan.Sighting{Path: c.Path, Label: c.Label, Drive: c.Drive})
	}
	master, err = Unlock(h, seen, key)
	if err != nil {
		return nil, nil, err
	}
	for _, c := range labelled {
		if c.authenticate(master); c.Err == nil {
			authentic = append(authentic, c)
		} else {
			h.Log.Warn("disk left out", "error", c.Err)
		}
	}
	return master, authentic, nil
}

func (c *Candidate) authenticate(master *crypt.Master) {
	if c.Found = c.Authentic(master); c.Label == nil {
		c.Err = fmt.Errorf("%s: %w", c.Path, errForgedLabel)
	}
}

// Examine opens a disk for writing, as Matched.Examine does. If it claims to be this array's,
// it keeps its label only if that is authentic. It is safe for concurrent use.
func (l *Ledger) Examine(matched Matched, path string, limit time.Duration) *Candidate {
	c := matched.Examine(l.host, path, false, limit)
	if c.Label != nil && c.Label.Array == l.Published().Array {
		c.authenticate(l.master)
	}
	return c
}

// Unlock returns the master of the array that some disks belong to, or nil if there is
// neither encryption nor a key.
func Unlock(h *host.Host, seen []scan.Sighting, key *crypt.Key) (*crypt.Master, error) {
	var labels []*label.Label
	for _, s := range seen {
		labels = append(labels, s.Label)
	}
	switch encrypted := slices.ContainsFunc(labels, func(l *label.Label) bool { return l.Has(label.Encryption) }); {
	case !encrypted && key == nil:
		return nil, nil
	case !encrypted:
		return nil, ErrNotEncrypted
	case key == nil:
		return nil, &LockedError{seen}
	}
	// No label can be believed yet, so the slots of all are tried, the newest first.
	slices.SortStableFunc(labels, func(a, b *label.Label) int { return cmp.Compare(b.Generation, a.Generation) })
	master, opened, err := tryKey(h, labels, key)
	if err != nil {
		return nil, err
	}
	current, forked := label.Elect(slices.DeleteFunc(labels, func(l *label.Label) bool { return !l.SignedBy(master) }))
	if len(forked) > 0 || slices.ContainsFunc(current.Keys, sameAs(opened)) { // a fork is refused for what it is
		return master, nil
	}
	if _, _, err := tryKey(h, []*label.Label{current}, key); err != nil { // it may be in another slot too
		return nil, fmt.Errorf("%w: it has been removed", err)
	}
	return master, nil
}

func sameAs(s crypt.Slot) func(crypt.Slot) bool {
	return func(t crypt.Slot) bool {
		return s.Cost == t.Cost && bytes.Equal(s.Salt, t.Salt) && bytes.Equal(s.Sealed, t.Sealed)
	}
}

// tryKey finds a slot that a key opens. That counts only if its master has signed one of
// the labels, since a slot can be crafted that many keys open.
func tryKey(h *host.Host, labels []*label.Label, key *crypt.Key) (*crypt.Master, crypt.Slot, error) {
	const mostTries = 2 * crypt.MaxSlots // which gets past one forged label
	var tried []crypt.Slot
	failure := ErrWrongKey
	for _, l := range labels {
		for _, slot := range l.Keys {
			if len(tried) == mostTries || slices.ContainsFunc(tried, sameAs(slot)) {
				continue
			}
			tried = append(tried, slot)
			master, err := slot.Unwrap(key, l.Array, h.Fill)
			if err == nil && slices.ContainsFunc(labels, func(l *label.Label) bool { return l.SignedBy(master) }) {
				return master, slot, nil
			}
			if err != nil && !errors.Is(err, crypt.ErrForged) {
				failure = fmt.Errorf("%w, unless it is that of slot %d, which cannot be tried: %w", ErrWrongKey, slot.Number, err)
			}
		}
	}
	return nil, crypt.Slot{}, failure
}
