package scan

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"syscall"

	"sxfs/raid/internal/disk"
)

// A reader reads the slots of a disk that may hold labels.
type reader struct {
	first, rest *os.File // has slot 0, and has the others
	directory   bool
	start, size int64 // of the disk, in the files
}

// openReader fails with fs.ErrNotExist for anything that cannot be a disk.
func openReader(path string) (*reader, error) {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return nil, err
	case info.IsDir():
		return openDirectory(path)
	}
	file, err := openFile(path)
	if err != nil {
		return nil, err
	}
	r := &reader{first: file, rest: file}
	length, err := file.Seek(0, io.SeekEnd)
	if err == nil {
		r.start, r.size, err = disk.Locate(file, length)
	}
	if err != nil {
		return nil, errors.Join(err, r.close())
	}
	return r, nil
}

func openDirectory(path string) (*reader, error) {
	first, err := openFile(filepath.Join(path, "label"))
	if err != nil {
		return nil, err
	}
	rest, err := openFile(filepath.Join(path, "slots.0"))
	if err != nil {
		return nil, errors.Join(err, first.Close())
	}
	return &reader{first: first, rest: rest, directory: true, size: math.MaxInt64}, nil
}

func openFile(path string) (*os.File, error) {
	// Look first: merely opening a FIFO or a character device can have effects.
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return nil, err
	case isDevice(info): // a device and its partition each have a cache, which may be stale
		return os.OpenFile(path, os.O_RDONLY|syscall.O_DIRECT, 0)
	case info.Mode().IsRegular():
		return os.Open(path)
	}
	return nil, fs.ErrNotExist
}

func (r *reader) Read(p []byte, offset int64) error {
	file := r.rest
	if offset < disk.SlotSize {
		file = r.first
	}
	n, err := file.ReadAt(p, r.start+offset)
	if errors.Is(err, io.EOF) { // a directory's files end where they were last written
		clear(p[n:])
		return nil
	}
	return err
}

// overwritten tells whether a disk starts with something else than a label, even a torn one, or
// has lost its partition table. A new filesystem may leave the later copies of the label alone.
func (r *reader) overwritten() bool {
	const mbrMagic, mbrMagicAt = "\x55\xaa", 510
	lacks := func(magic string, block, at int64) bool {
		b := disk.Buffer(disk.BlockSize)
		_, err := r.first.ReadAt(b, block) // a bad sector is no other program's work
		return err == nil && !bytes.HasPrefix(b[at:], []byte(magic))
	}
	return !r.directory && (lacks(disk.LabelMagic, r.start, 0) || r.start > 0 && lacks(mbrMagic, 0, mbrMagicAt))
}

func (r *reader) close() error {
	if r.directory {
		return errors.Join(r.first.Close(), r.rest.Close())
	}
	return r.first.Close()
}
