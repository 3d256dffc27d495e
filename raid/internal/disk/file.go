package disk

import (
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// A file is a block device, an image, or one of a directory disk's files.
type file struct {
	*handle
	sector int64       // of a device; 1 for any other file
	direct bool        // whether I/O bypasses the page cache
	dirty  atomic.Bool // set when a change ends, cleared before a sync begins
	// leastLength is a length that the file has had, and so must still have.
	leastLength atomic.Int64
	// filling is held by fill, and shared by the writes that it could undo.
	filling sync.RWMutex
}

// newFile takes over h, and closes it on failure.
func newFile(h *handle, readOnly bool) (*file, error) {
	f := &file{handle: h, sector: 1}
	if f.isDevice() {
		if err := h.do("measure", f.measureSector); err != nil {
			return nil, errors.Join(err, h.close())
		}
	}
	length, err := f.length()
	if err == nil {
		err = f.bypassCache()
	}
	if err != nil {
		return nil, errors.Join(err, h.close())
	}
	f.leastLength.Store(length)
	// A process that was killed may have left writes that were never synced.
	f.dirty.Store(!readOnly)
	return f, nil
}

func (f *file) measureSector(fd int) error {
	sector, err := unix.IoctlGetUint32(fd, unix.BLKSSZGET)
	f.sector = int64(sector)
	return err
}

// bypassCache turns on O_DIRECT if that works in units of BlockSize.
func (f *file) bypassCache() error {
	if f.blocksSuitDirectIO() {
		if err := f.setDirect(true); !errors.Is(err, unix.EINVAL) {
			return err
		}
	}
	return f.limitCache()
}

// limitCache turns off readahead, whose large pages read could not drop by range.
func (f *file) limitCache() error {
	return errors.Join(f.advise(0, 0, unix.FADV_RANDOM), f.dropCache())
}

// blocksSuitDirectIO assumes that they do where the kernel cannot say.
func (f *file) blocksSuitDirectIO() bool {
	var stat unix.Statx_t
	err := f.do("stat", func(fd int) error {
		return unix.Statx(fd, "", unix.AT_EMPTY_PATH, unix.STATX_DIOALIGN, &stat)
	})
	if err != nil || stat.Mask&unix.STATX_DIOALIGN == 0 {
		return true
	}
	return stat.Dio_offset_align != 0 && max(stat.Dio_offset_align, stat.Dio_mem_align) <= BlockSize
}

// setDirect must not run during I/O.
func (f *file) setDirect(direct bool) error {
	flags := 0
	if direct {
		flags = unix.O_DIRECT
	}
	return f.do("set flags of", func(fd int) error {
		_, err := unix.FcntlInt(uintptr(fd), unix.F_SETFL, flags)
		if err == nil {
			f.direct = direct
		}
		return err
	})
}

func (f *file) advise(offset, length int64, advice int) error {
	return f.do("fadvise", func(fd int) error { return unix.Fadvise(fd, offset, length, advice) })
}

func (f *file) dropCache() error {
	return f.advise(0, 0, unix.FADV_DONTNEED)
}

// length leaves out the part of a sector in which a loop device may end.
func (f *file) length() (length int64, err error) {
	err = f.do("measure", func(fd int) (err error) {
		length, err = unix.Seek(fd, 0, io.SeekEnd)
		return err
	})
	return length / f.sector * f.sector, err
}

// read returns less than len(p) without an error only at the end of the file.
func (f *file) read(p []byte, offset int64) (done int, err error) {
	if !f.direct && len(p) > 0 {
		if err := f.advise(offset, int64(len(p)), unix.FADV_DONTNEED); err != nil {
			return 0, err
		}
	}
	for done < len(p) {
		var n int
		err := f.do("read", func(fd int) (err error) {
			n, err = unix.Pread(fd, p[done:], offset+int64(done))
			return err
		})
		if err != nil || n == 0 {
			return done, err
		}
		done += n
		if done < len(p) {
			// O_DIRECT may refuse to read on from an end that is not aligned.
			if length, err := f.length(); err != nil || offset+int64(done) >= length {
				return done, err
			}
		}
	}
	return done, nil
}

// readPadded reads as if endless zeros followed the file.
func (f *file) readPadded(p []byte, offset int64) error {
	n, err := f.read(p, offset)
	clear(p[n:])
	return err
}

func (f *file) write(p []byte, offset int64) error {
	f.filling.RLock()
	defer f.filling.RUnlock()
	return f.change(offset+int64(len(p)), func() error { return f.writeAll(p, offset) })
}

func (f *file) writeAll(p []byte, offset int64) error {
	return f.do("write", func(fd int) error {
		for len(p) > 0 {
			n, err := unix.Pwrite(fd, p, offset)
			if err != nil {
				return err
			}
			if n == 0 {
				return io.ErrShortWrite
			}
			p, offset = p[n:], offset+int64(n)
		}
		return nil
	})
}

// change runs an operation that leaves the file at least end bytes long. It
// refuses a file that has shrunk, because growing again would hide the loss.
func (f *file) change(end int64, operation func() error) error {
	if err := f.checkLength(); err != nil {
		return err
	}
	defer f.dirty.Store(true) // an operation that fails may have done part of its work
	if err := operation(); err != nil {
		return err
	}
	f.reached(end)
	return nil
}

// reached notes a length that the file has.
func (f *file) reached(length int64) {
	for least := f.leastLength.Load(); length > least && !f.leastLength.CompareAndSwap(least, length); {
		least = f.leastLength.Load()
	}
}

// sync must run under the disk's syncGate.
func (f *file) sync() error {
	if !f.dirty.Swap(false) {
		return nil
	}
	if err := f.do("sync", unix.Fdatasync); err != nil || f.direct {
		return err
	}
	return f.dropCache()
}

func (f *file) probe() error {
	if err := f.checkPath(); err != nil {
		return err
	}
	return f.checkLength()
}

func (f *file) checkLength() error {
	least := f.leastLength.Load() // first, or a write that ends meanwhile would look like a loss
	length, err := f.length()
	if err == nil && length < least {
		return fmt.Errorf("%s has shrunk from %d to %d bytes", f.path, least, length)
	}
	return err
}

// A syncGate runs a disk's syncs one at a time, and fails all that follow a
// failure. The kernel reports a lost write once, to whoever syncs first, and
// that need not be who wrote it.
type syncGate struct {
	mu  sync.Mutex
	err error
}

func (g *syncGate) run(sync func() error) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.err == nil {
		g.err = sync()
	}
	return g.err
}
