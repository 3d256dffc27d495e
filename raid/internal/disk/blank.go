package disk

import (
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

func (d *flat) contents() (name string, err error) {
	err = d.withEdges(func(head, tail edge) error {
		name = recognize(head, tail)
		return nil
	})
	return name, err
}

func (d *flat) blank() error {
	return d.withEdges(func(head, tail edge) error {
		if err := errors.Join(d.wipe(head), d.wipe(tail)); err != nil {
			return err
		}
		return d.Sync()
	})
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

// withEdges reads both ends of the disk and calls visit, all without O_DIRECT:
// a signature can lie past the last whole block, where that may not reach.
func (d *flat) withEdges(visit func(head, tail edge) error) (err error) {
	if d.file.direct {
		if err := d.file.setDirect(false); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, d.file.dropCache(), d.file.setDirect(true)) }()
	}
	length := d.file.leastLength.Load()
	start := max(d.size()-edgeSize, 0)
	head := edge{0, make([]byte, min(length, edgeSize))}
	tail := edge{start, make([]byte, length-start)}
	for _, e := range []edge{head, tail} {
		if err := d.readAll(e.bytes, e.offset); err != nil {
			return err
		}
	}
	return visit(head, tail)
}

// Erase removes the files of a disk that is a directory, which must not be used
// again. It does nothing to any other.
func Erase(d Disk) error {
	if dir, ok := d.(*directory); ok {
		return errors.Join(dir.removeFiles(), dir.root.syncEntries())
	}
	return nil
}
