package disk

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"

	"golang.org/x/sys/unix"
)

// The methods here find and remove what a new disk held before. They run before
// the disk is in use, and never alongside other calls.

func (d *directory) contents() (string, error) {
	names, err := d.names()
	names = slices.DeleteFunc(names, func(name string) bool { return name == "lost+found" })
	if err != nil || len(names) == 0 {
		return "", err
	}
	return fmt.Sprintf("files such as %q", slices.Min(names)), nil
}

func (d *directory) blank() error {
	if err := d.removeFiles(); err != nil {
		return err
	}
	if _, err := d.findOrCreate(labelPart); err != nil {
		return err
	}
	return d.Sync()
}

// removeFiles starts with the label, so that what is left if it is cut short
// does not pass for the old disk.
func (d *directory) removeFiles() error {
	for _, p := range slices.Sorted(maps.Keys(d.files)) {
		err := d.root.do("remove "+p.name()+" from", func(root int) error { return unix.Unlinkat(root, p.name(), 0) })
		if err != nil {
			return err
		}
		f := d.files[p]
		delete(d.files, p)
		if err := f.close(); err != nil {
			return err
		}
	}
	return nil
}

// contents looks through a table that sxfs has left, into its partition.
func (d *flat) contents() (name string, err error) {
	find := func(start, length int64) error {
		return d.withEdges(start, length, func(head, tail edge) error {
			head.offset, tail.offset = head.offset-start, tail.offset-start
			name = recognize(head, tail)
			return nil
		})
	}
	err = find(0, d.file.leastLength.Load())
	if err == nil && (name == gptName || name == mbrName) && d.ownsTable() {
		err = find(partitionStart, d.size())
	}
	return name, err
}

// HasSignature tells whether another program has marked an image or a device as its own.
// Nothing else may be using the disk.
func HasSignature(d Disk) (bool, error) {
	f, ok := d.(*flat)
	if !ok {
		return false, nil
	}
	name, err := f.contents()
	return name != "", err
}

// renew has the disk's size be what it will be after blank, without changing the disk.
func (d *flat) renew() {
	w := &window{}
	if d.upkeep.allowed && partitionEnd(d.file.leastLength.Load()) > partitionStart {
		w = &window{start: partitionStart, table: newTable()}
	}
	d.window.Store(w)
	d.upkeep.due.Store(false)
}

// blank must follow renew.
func (d *flat) blank() error {
	w, length := d.window.Load(), d.file.leastLength.Load()
	wipe := func(head, tail edge) error { return errors.Join(d.wipe(head), d.wipe(tail), d.Sync()) }
	if err := d.wipeLabels(); err != nil {
		return err
	}
	if err := d.withEdges(0, length, wipe); err != nil || !w.isPartition() {
		return err
	}
	if err := d.withEdges(w.start, d.size(), wipe); err != nil {
		return err
	}
	return d.writeTable(w.table, length)
}

// wipeLabels wipes those of a disk both with a partition and without. One that stayed
// would pass for a member whose other copies are damaged, and be written to as such.
func (d *flat) wipeLabels() error {
	block := Buffer(BlockSize)
	for _, slot := range LabelSlots() {
		for _, offset := range []int64{int64(slot) * SlotSize, partitionStart + int64(slot)*SlotSize} {
			if offset+BlockSize > d.file.leastLength.Load() {
				continue
			}
			// What cannot be read is written over too, which mends a bad sector.
			if _, err := d.file.ReadAt(block, offset); err == nil && !bytes.HasPrefix(block, []byte(LabelMagic)) {
				continue
			}
			if err := d.file.write(Buffer(BlockSize), offset); err != nil {
				return err
			}
		}
	}
	return d.Sync()
}

// wipe skips what is zero already, so that a sparse image stays sparse.
func (d *flat) wipe(e edge) error {
	offset := e.offset
	for block := range slices.Chunk(e.bytes, BlockSize) {
		if !isZero(block) {
			clear(block)
			if err := d.file.write(block, offset); err != nil {
				return err
			}
		}
		offset += int64(len(block))
	}
	return nil
}

// withEdges reads both ends of a range of the file and calls visit, all without O_DIRECT:
// a signature can lie past the last whole block, where that may not reach.
func (d *flat) withEdges(start, length int64, visit func(head, tail edge) error) (err error) {
	if d.file.direct {
		if err := d.file.setDirect(false); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, d.file.dropCache(), d.file.setDirect(true)) }()
	}
	skipped := max(length/BlockSize*BlockSize-edgeSize, 0)
	head := edge{start, make([]byte, min(length, edgeSize))}
	tail := edge{start + skipped, make([]byte, length-skipped)}
	for _, e := range []edge{head, tail} {
		if _, err := d.file.ReadAt(e.bytes, e.offset); err != nil {
			return err
		}
	}
	return visit(head, tail)
}

// Erase is for a disk whose labels are wiped, and which must not be used again. It
// removes a directory's files, and the partition table that sxfs gave a device.
func Erase(d Disk) error {
	switch d := d.(type) {
	case *directory:
		return errors.Join(d.removeFiles(), d.root.syncEntries())
	case *flat:
		return d.eraseTable()
	}
	return nil
}
