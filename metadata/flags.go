package metadata

// Flags are the attributes that chattr(1) sets.
type Flags uint16

// The values are part of the format.
const (
	Immutable Flags = 1 << iota
	AppendOnly
)

// flagsShift puts the flags above the mode, in one number. An sxfs that does not
// know them carries them along there, and Linux ignores those bits.
const flagsShift = 16

func (tx *Tx) markFlagged(ino Ino, flagged bool) {
	var value []byte
	if flagged {
		value = newValue()
	}
	tx.put(makeKey(flaggedKind, uint64(ino)), value)
}

// HasFlags tells whether any inode has flags.
func (tx *Tx) HasFlags() bool {
	// An sxfs that does not know the list leaves in it what it deletes or clears.
	for ino := range keyNumbers[Ino](tx, flaggedKind, 0) {
		if n, _ := tx.Inode(ino); n.Flags != 0 {
			return true
		}
	}
	return false
}
