package disk

import (
	"errors"
	"io"
)

// LabelMagic starts each copy of a disk's label.
const LabelMagic = "SXFSLABL"

// LabelSlots returns the slots that hold those copies, on a disk that has them all.
func LabelSlots() []uint32 { return []uint32{0, 32, 1024} }

// A window is the part of an image or device that holds the slots: all of it, or
// sxfs's partition.
type window struct {
	start int64
	// end is 0 if the window follows the length of the device.
	end int64
	// table is zero if there is no partition, or both copies of its table are lost.
	table table
	sound bool // both copies of the table are there, and so is the MBR
	// unread is why the table could not be read, if only a label told of the partition.
	unread error
}

func (w *window) hasLostTable() bool { return w.isPartition() && w.table == table{} }

func (w *window) isPartition() bool { return w.start != 0 }

// size is in whole blocks, on a device of some length.
func (w *window) size(length int64) int64 {
	if w.end != 0 {
		length = min(length, w.end)
	} else if w.isPartition() {
		length = partitionEnd(length)
	}
	return max(0, length/BlockSize*BlockSize-w.start)
}

// Locate tells which bytes of an image or device hold a disk's slots. Its reads are
// aligned to blocks, and may reach past the end.
func Locate(r io.ReaderAt, length int64) (start, size int64, err error) {
	w, err := findWindow(r, length)
	return w.start, w.size(length), err
}

// findWindow believes, in this order: a label at the very start, a partition table,
// and the other copies of the label. So no one damaged place loses the disk. A read
// that fails is an error only if nothing else tells where the slots are.
func findWindow(r io.ReaderAt, length int64) (*window, error) {
	if partitionEnd(length) <= partitionStart {
		return &window{}, nil
	}
	var errs []error
	read := func(offset, size int64) edge {
		if offset+size > length {
			return edge{}
		}
		p := Buffer(int((size + BlockSize - 1) / BlockSize * BlockSize))
		if n, err := r.ReadAt(p, offset); int64(n) < size {
			// Whoever reads the labels of a disk with no partition meets those errors again.
			if offset%SlotSize != 0 {
				errs = append(errs, err)
			}
			return edge{}
		}
		return edge{offset, p[:size]}
	}
	hasLabel := func(offset int64) bool { return read(offset, BlockSize).has(LabelMagic, offset) }

	head := read(0, BlockSize)
	if head.has(LabelMagic, 0) {
		return &window{}, nil
	}
	if head.bytes != nil {
		head.bytes = append(head.bytes, read(BlockSize, partitionStart-BlockSize).bytes...)
	}
	if w := windowOfTables(head, read(partitionEnd(length), length-partitionEnd(length)), length); w != nil {
		return w, nil
	}
	for _, slot := range LabelSlots() {
		if slot != 0 && hasLabel(int64(slot)*SlotSize) {
			return &window{}, nil
		}
		if hasLabel(partitionStart + int64(slot)*SlotSize) {
			return &window{start: partitionStart, unread: errors.Join(errs...)}, nil
		}
	}
	return &window{}, errors.Join(errs...)
}

// windowOfTables returns nil if there is no partition table. One that another program
// has made hides any partition that sxfs had before.
func windowOfTables(head, tail edge, length int64) *window {
	hasMBR, protective := readMBR(head)
	t, hasPrimary := findTable(head, func(int64) int64 { return 1 })
	backup, hasBackup := findTable(tail, func(sector int64) int64 { return length/sector - 1 })
	if !hasPrimary {
		t = backup
	}
	switch {
	case hasMBR && !protective:
		return &window{}
	case !hasPrimary && !hasBackup:
		return nil
	case t.entry.Type != partitionType:
		return &window{}
	}
	w := &window{start: partitionStart, table: t, sound: protective && hasPrimary && hasBackup && t == backup}
	if !t.isAsWritten() {
		w.end = t.end()
	}
	return w
}
