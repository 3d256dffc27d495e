package raid

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"sxfs/metadata"
	"sxfs/raid/internal/compress"
	"sxfs/raid/internal/crypt"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/label"
	"sxfs/raid/internal/ledger"
	"sxfs/raid/internal/scan"
	"sxfs/raid/internal/stripe"
)

var (
	// ErrWrongKey means that a key is none of the array's.
	ErrWrongKey = ledger.ErrWrongKey
	// ErrNotEncrypted means that a key was given for an array that has none.
	ErrNotEncrypted = ledger.ErrNotEncrypted
)

// A Key stands for a passphrase or a key file.
type Key = crypt.Key

// ParseKey makes a key of a passphrase, or of the contents of a key file. Text is the same key
// however its lines end, and with or without a byte order mark. All else counts byte for byte.
func ParseKey(secret []byte) (*Key, error) { return crypt.ParseKey(secret) }

// A KeySlot holds one of an array's keys.
type KeySlot struct {
	Slot  int       `json:"slot"`
	Added time.Time `json:"added"`
}

func keySlotsOf(s *label.State) (slots []KeySlot) {
	for _, slot := range s.Keys {
		slots = append(slots, KeySlot{slot.Number, slot.Added})
	}
	return slots
}

// A LockedError means that an array is encrypted, and no key was given. It has what the
// labels tell, which nothing has authenticated.
type LockedError struct {
	Status Status
	err    error
}

func (e *LockedError) Error() string { return e.err.Error() }

// explainLocked gives a status to the error for an array that is locked.
func explainLocked(err error) error {
	locked, ok := errors.AsType[*ledger.LockedError](err)
	if !ok {
		return err
	}
	f := summarize(locked.Seen)
	g := f.current.Geometry
	s := Status{
		ID: f.ID, Name: f.Name, State: f.State, Code: stripe.CodeName(g), Width: int(g.Width), Parity: int(g.Parity),
		CanLose: max(0, int(g.Parity)-f.doubted), Disks: f.Disks, Encrypted: true, Locked: true, Keys: keySlotsOf(&f.current.State),
		Compression: cmp.Or(f.current.Compression, compress.None),
		Problems:    []string{}, DamagedFiles: []string{}, DamagedRanges: []DamagedRange{},
		Notes: []string{"without a key, the state only tells whether the disks are present and up to date"},
	}
	for _, d := range f.Disks {
		if d.State == Missing && f.State != Healthy {
			s.Problems = append(s.Problems, fmt.Sprintf("disk %s is missing", d.Path))
		}
	}
	if f.State != Healthy && len(s.Problems) == 0 {
		s.Problems = append(s.Problems, "some disks may have missed writes, and are not verified yet")
	}
	if f.Refusal != nil {
		s.Problems = append(s.Problems, f.Refusal.Error())
	}
	return &LockedError{s, err}
}

// CheckKey returns the error for which Open would refuse a key, if any. It writes nothing and
// takes no lock, and leaves it to Open to say what else is wrong with the disks.
func CheckKey(paths []string, key *Key) error {
	seen, _ := scan.Look(paths)
	if len(seen) == 0 || slices.ContainsFunc(seen, func(s scan.Sighting) bool { return s.Label.Array != seen[0].Label.Array }) {
		return nil
	}
	_, err := ledger.Unlock(host.Real(), seen, key)
	return explainLocked(err)
}

// SlotsOf lists the slots that hold a key, or fails with ErrWrongKey.
func (a *Array) SlotsOf(key *Key) ([]int, error) { return a.ledger.SlotsOf(key) }

// AddKey gives an encrypted array one more key, durably, and returns its slot.
func (a *Array) AddKey(key *Key) (slot int, err error) {
	wrapped, err := a.ledger.Wrap(key)
	if err != nil {
		return 0, err
	}
	err = a.changeKeys(func() (err error) {
		slot, err = a.ledger.AddKey(wrapped)
		return err
	})
	return slot, err
}

// RemoveKey erases a key from the disks that are online, durably, unless it is the last.
func (a *Array) RemoveKey(slot int) error {
	return a.changeKeys(func() error { return a.ledger.RemoveKey(slot) })
}

// changeKeys commits first, since an election may pass over a mount that has committed nothing.
func (a *Array) changeKeys(change func() error) error {
	err := a.committer.Update(func(*metadata.Tx) error { return nil })
	if err == nil {
		err = a.committer.Commit()
	}
	if err != nil {
		return fmt.Errorf("the keys cannot be changed: %w", err)
	}
	return a.committer.WithLedger(change)
}
