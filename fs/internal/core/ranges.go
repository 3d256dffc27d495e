package core

import (
	"syscall"

	"sxfs/metadata"
)

// Seek finds the next data, or the next hole, as lseek(2) does. Programs expect
// those to be whole blocks, so a block with any stored byte counts as data.
func (f *FS) Seek(ino Ino, offset int64, hole bool) (found int64, err error) {
	err = f.array.View(func(tx *metadata.Tx) error {
		n, err := regular(tx, ino)
		if err != nil {
			return err
		}
		if offset < 0 || offset >= n.Size {
			return syscall.ENXIO
		}
		found = offset
		if n.Stored == n.Size && !n.Trimming { // no holes
			if hole {
				found = n.Size
			}
			return nil
		}
		for e := range tx.Extents(ino, startOfBlock(offset), n.Size) {
			if !hole {
				found = max(offset, startOfBlock(e.Start))
				return nil
			}
			if startOfBlock(e.Start) > found {
				break
			}
			found = min(startOfBlock(e.End()+blockSize-1), n.Size)
		}
		if !hole {
			return syscall.ENXIO
		}
		return nil
	})
	return found, err
}

func startOfBlock(offset int64) int64 { return offset &^ (blockSize - 1) }

// Copy makes a range of one file share the extents of a range of another, and
// returns how many bytes that covered: fewer than length at the end of the source.
// Stripes never change, so the copies are independent.
func (f *FS) Copy(from Ino, fromOffset int64, to Ino, toOffset, length int64) (copied int64, err error) {
	if fromOffset < 0 || toOffset < 0 || length < 0 {
		return 0, syscall.EINVAL
	}
	if source, err := f.Stat(from); err == nil && from == to { // or it would go on into what it has copied
		length = min(length, source.Size-fromOffset)
	}
	for step := int64(-1); step != 0 && copied < length; copied += step {
		err := f.whenTrimmed(to, func() error {
			return f.grow(func(tx *metadata.Tx) (err error) {
				step, err = f.copyStep(tx, from, fromOffset+copied, to, toOffset+copied, length-copied)
				return err
			})
		})
		if err != nil {
			return copied, err
		}
	}
	return copied, nil
}

func (f *FS) copyStep(tx *metadata.Tx, from Ino, fromOffset int64, to Ino, toOffset, length int64) (int64, error) {
	source, err := regular(tx, from)
	length = min(length, source.Size-fromOffset)
	if err != nil || length <= 0 {
		return 0, err
	}
	shift := toOffset - fromOffset
	if from == to && max(shift, -shift) < length {
		return 0, syscall.EINVAL
	}
	var extents []metadata.Extent
	for e := range tx.Extents(from, fromOffset, fromOffset+length) {
		if len(extents) == extentsPerStep {
			length = e.Start - fromOffset
			break
		}
		extents = append(extents, e)
	}
	err = f.changeRange(tx, to, toOffset, length, writing, func(n *Inode) {
		dropPrivileges(tx, n, nil)
		length = unmap(tx, n, toOffset, toOffset+length, extentsPerStep) - toOffset
		for _, e := range extents {
			if e.Start < fromOffset+length {
				e = e.Clip(fromOffset, fromOffset+length)
				tx.Share(metadata.Extent{Ino: to, Start: e.Start + shift, Span: e.Span})
				n.Stored += int64(e.Span.Length)
			}
		}
		n.Size = max(n.Size, toOffset+length)
	})
	return length, err
}
