package label

import (
	"bytes"
	"errors"
	"slices"

	"sxfs/raid/internal/disk"
)

// Slots returns the slots that hold the label's copies on a disk of a size.
// They are fixed, so that they are found also after the disk has grown.
func Slots(diskSlots uint32) []uint32 {
	return slices.DeleteFunc(disk.LabelSlots(), func(slot uint32) bool { return slot >= diskSlots })
}

// A Reader is the part of a disk that labels are read from.
type Reader interface {
	Read(p []byte, offset int64) error
}

// Found is what one disk's copies hold.
type Found struct {
	// Label is the newest sound copy, or nil.
	Label *Label
	// Bad lists the slots whose copy is damaged or unreadable.
	Bad []uint32
	// Stale lists the slots whose copy is sound but older.
	Stale []uint32
	// Wiped is set if a copy is not there at all. No crash does that, so more of
	// the disk may be gone.
	Wiped bool

	copies []reading
}

// A reading is what one slot holds.
type reading struct {
	slot  uint32
	label *Label // nil unless it is sound
	blank bool
}

// Read reads all copies on a disk. It fails if one is from a newer sxfs, or if
// there is no sound one and some could not be read.
func Read(d Reader, diskSlots uint32) (Found, error) {
	var (
		copies  []reading
		readErr error
		last    decoded
	)
	for _, slot := range Slots(diskSlots) {
		l, err := readCopy(d, int64(slot)*disk.SlotSize, &last)
		switch {
		case errors.Is(err, ErrUnsupported):
			return choose(copies), err
		case err != nil && !errors.Is(err, errNoLabel):
			readErr = err
		}
		copies = append(copies, reading{slot, l, errors.Is(err, errBlank)})
	}
	if found := choose(copies); found.Label != nil {
		return found, nil
	}
	return Found{}, readErr
}

// choose finds the newest of a disk's copies, and compares the others with it.
func choose(copies []reading) Found {
	found, bySlot := Found{copies: copies}, make(map[uint32]reading)
	for _, c := range copies {
		bySlot[c.slot] = c
		if l := c.label; l != nil && (found.Label == nil || l.Disk == found.Label.Disk && l.Generation > found.Label.Generation) {
			found.Label = l
		}
	}
	if found.Label == nil {
		return found
	}
	self, _ := found.Label.Member(found.Label.Disk)
	for _, slot := range Slots(self.Slots) {
		if c := bySlot[slot]; c.label == nil || c.label.Disk != found.Label.Disk {
			found.Bad, found.Wiped = append(found.Bad, slot), found.Wiped || c.blank
		} else if c.label.Generation < found.Label.Generation {
			found.Stale = append(found.Stale, slot)
		}
	}
	return found
}

// decoded is the last sound copy, which the next is most often the same as.
type decoded struct {
	raw   []byte
	label *Label
}

func readCopy(d Reader, offset int64, last *decoded) (*Label, error) {
	b := disk.Buffer(disk.BlockSize)
	if err := d.Read(b, offset); err != nil {
		return nil, err
	}
	if slices.Max(b) == 0 {
		return nil, errBlank
	}
	if size, ok := encodedSize(b); ok && size > len(b) {
		b = disk.Buffer(size)
		if err := d.Read(b, offset); err != nil {
			return nil, err
		}
	}
	if bytes.Equal(b, last.raw) {
		return last.label, nil
	}
	l, err := decode(b)
	if err == nil {
		*last = decoded{b, l}
	}
	return l, err
}

// A Writer is the part of a disk that labels are written to.
type Writer interface {
	Write(p []byte, offset int64) error
	Sync()
}

// Write writes all copies of an encoded label, in two rounds, so that a power
// cut leaves one that is no older than the newest before. The first round takes
// the weak copies, those that are bad or stale, or else the first. After an
// error it returns the copies that are weak now.
func Write(d Writer, encoded []byte, diskSlots uint32, weak []uint32) ([]uint32, error) {
	all := Slots(diskSlots)
	if len(weak) == 0 || len(weak) >= len(all) {
		weak = all[:1]
	}
	rest := slices.DeleteFunc(slices.Clone(all), func(slot uint32) bool { return slices.Contains(weak, slot) })
	if err := writeRound(d, encoded, weak); err != nil {
		return weak, err
	}
	if err := writeRound(d, encoded, rest); err != nil {
		return rest, err
	}
	return nil, nil
}

func writeRound(d Writer, encoded []byte, slots []uint32) error {
	for _, slot := range slots {
		if err := d.Write(encoded, int64(slot)*disk.SlotSize); err != nil {
			return err
		}
	}
	d.Sync()
	return nil
}
