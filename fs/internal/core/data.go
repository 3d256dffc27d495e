package core

import (
	"cmp"
	"context"
	"errors"
	"syscall"

	"sxfs/metadata"
	"sxfs/raid"
)

const blockSize = 4096

// Read fills p from an offset, up to the end of the file.
func (f *FS) Read(ino Ino, p []byte, offset int64) (int, error) {
	f.array.ReadAhead(ino, offset, len(p))
	err := f.array.Read(func(tx *metadata.Tx) (pieces []raid.Piece, _ error) {
		n, err := regular(tx, ino)
		if err != nil {
			return nil, err
		}
		if offset < 0 {
			return nil, syscall.EINVAL
		}
		p = p[:min(int64(len(p)), max(0, n.Size-offset))]
		at, end := offset, offset+int64(len(p))
		for e := range tx.Extents(ino, offset, end) {
			e = e.Clip(offset, end)
			clear(p[at-offset : e.Start-offset])
			pieces = append(pieces, raid.Piece{Span: e.Span, Into: p[e.Start-offset : e.End()-offset]})
			at = e.End()
		}
		clear(p[at-offset:])
		return pieces, nil
	})
	if err != nil {
		return 0, err
	}
	return len(p), nil
}

func regular(tx *metadata.Tx, ino Ino) (Inode, error) {
	n, err := inode(tx, ino)
	if err == nil {
		err = checkRegular(&n)
	}
	return n, err
}

func checkRegular(n *Inode) error {
	switch {
	case isDir(n.Mode):
		return syscall.EISDIR
	case !isRegular(n.Mode):
		return syscall.EINVAL
	}
	return nil
}

// errTrimming means that a file cannot be changed until a truncation is finished,
// or its old bytes could show again.
var errTrimming = errors.New("the file is being trimmed")

func checkWritable(n *Inode, offset, length int64) error {
	switch {
	case offset < 0 || length < 0:
		return syscall.EINVAL
	case offset > MaxFileSize-length:
		return syscall.EFBIG
	case n.Trimming:
		return errTrimming
	case n.Flags&metadata.Immutable != 0:
		return syscall.EPERM
	}
	return checkRegular(n)
}

// whenTrimmed runs an operation, after finishing a truncation if it asks for that.
func (f *FS) whenTrimmed(ino Ino, operation func() error) error {
	for {
		if err := operation(); !errors.Is(err, errTrimming) {
			return err
		}
		if err := f.finish(context.Background(), ino); err != nil {
			return err
		}
	}
}

// Write writes p at an offset, and returns how much of it was written. Each
// megabyte is written whole or not at all. Unless dropSetID is nil, it is a
// caller that may not keep the file's set-id bits.
func (f *FS) Write(ino Ino, p []byte, offset int64, dropSetID Caller) (int, error) {
	return f.write(ino, p, offset, writing, func(tx *metadata.Tx, n *Inode) { dropPrivileges(tx, n, dropSetID) })
}

// WriteBack is Write for bytes that waited in a cache. It leaves the file's
// privileges alone, since they may have been granted after the bytes were written.
func (f *FS) WriteBack(ino Ino, p []byte, offset int64) (int, error) {
	nothing := func(*metadata.Tx, *Inode) {}
	written, err := f.write(ino, p, offset, writing, nothing)
	if err != syscall.EPERM {
		return written, err
	}
	p, offset = p[written:], offset+int64(written)
	keeps, err := f.keepsStoredBytes(ino, p, offset)
	if err != nil || !keeps {
		return written, cmp.Or(err, error(syscall.EPERM))
	}
	more, err := f.write(ino, p, offset, preserving, nothing)
	return written + more, err
}

// mostOverwritten bounds the extents that one transaction writes over, so that it
// fits the reserve. errFragmented has a write go on in pieces of as many bytes.
const mostOverwritten = 8 << 10

var errFragmented = errors.New("too many extents for one write")

func (f *FS) write(ino Ino, p []byte, offset int64, e effect, also func(*metadata.Tx, *Inode)) (written int, err error) {
	if ino.InSnapshot() { // whether there is room or not
		return 0, syscall.EROFS
	}
	for limit := raid.MaxWrite; written < len(p) && err == nil; {
		chunk, at := p[written:min(len(p), written+limit)], offset+int64(written)
		// Whole blocks stay whole, so that reading one reads one. The rest packs tightly.
		aligned := at%blockSize == 0 && len(chunk)%blockSize == 0
		link := func(tx *metadata.Tx, spans []metadata.Span) error {
			var reached int64
			err := f.changeRange(tx, ino, at, int64(len(chunk)), e, func(n *Inode) {
				reached = unmap(tx, n, at, at+int64(len(chunk)), mostOverwritten)
				if reached < at+int64(len(chunk)) {
					return
				}
				start := at
				for _, span := range spans {
					tx.Map(metadata.Extent{Ino: ino, Start: start, Span: span})
					start += int64(span.Length)
				}
				n.Stored, n.Size = n.Stored+int64(len(chunk)), max(n.Size, start)
				also(tx, n)
			})
			if err == nil && reached < at+int64(len(chunk)) {
				return errFragmented
			}
			return err
		}
		err = f.whenTrimmed(ino, func() error {
			return f.withRoom(func() error { return f.array.WriteFile(ino, at, chunk, aligned, link) })
		})
		if err == nil {
			written += len(chunk)
		} else if errors.Is(err, errFragmented) {
			limit, err = mostOverwritten, nil
		}
	}
	return written, err
}

// changeRange does what every change to a range of a file needs around it.
func (f *FS) changeRange(tx *metadata.Tx, ino Ino, offset, length int64, e effect, change func(*Inode)) error {
	n, err := changeable(tx, ino)
	if err != nil {
		return err
	}
	if err := checkWritable(&n, offset, length); err != nil {
		return err
	}
	if n.Flags&metadata.AppendOnly != 0 && !e.appends(&n, offset) {
		return syscall.EPERM
	}
	change(&n)
	modified(&n, f.now())
	tx.PutInode(&n)
	return nil
}

// unmap makes a hole of a range, or of as much as limit extents cover, and
// returns the offset that it reached.
func unmap(tx *metadata.Tx, n *Inode, from, to int64, limit int) int64 {
	if from >= n.Size || n.Stored == 0 {
		return to
	}
	removed, reached := tx.Unmap(n.Ino, from, to, limit)
	n.Stored -= removed
	return reached
}
