package disk

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// A directory disk keeps its bytes in a few sparse files. It holds them all
// open, so it can tell a file that has vanished from one that was never made.
type directory struct {
	root     *handle
	readOnly bool
	pool     pool
	syncs    syncGate
	dirty    atomic.Bool // whether root has entries that may not be durable

	mu    sync.RWMutex
	files map[part]*file
}

// newDirectory takes over root, and closes it on failure.
func newDirectory(root *handle, readOnly bool) (*directory, error) {
	d := &directory{root: root, readOnly: readOnly, pool: poolOf(root), files: map[part]*file{}}
	d.dirty.Store(!readOnly) // as in newFile
	if err := d.openFiles(); err != nil {
		return nil, errors.Join(err, d.Close())
	}
	return d, nil
}

func (d *directory) Read(p []byte, offset int64) error {
	if err := CheckTransfer(p, offset, directorySize); err != nil {
		return pathError("read", d.root.path, err)
	}
	return eachPiece(offset, int64(len(p)), func(c piece) error {
		if f := d.find(c.part); f != nil {
			return f.readPadded(c.of(p), c.offset)
		}
		clear(c.of(p))
		return nil
	})
}

func (d *directory) Write(p []byte, offset int64) error {
	if err := checkChange(d.readOnly, CheckTransfer(p, offset, directorySize)); err != nil {
		return pathError("write", d.root.path, err)
	}
	return eachPiece(offset, int64(len(p)), func(c piece) error {
		f, err := d.findOrCreate(c.part)
		if err != nil {
			return err
		}
		return f.write(c.of(p), c.offset)
	})
}

func (d *directory) Allocate(offset, length int64) error {
	if err := checkChange(d.readOnly, CheckRange(offset, length, directorySize)); err != nil {
		return pathError("allocate", d.root.path, err)
	}
	return eachPiece(offset, length, func(c piece) error {
		f, err := d.findOrCreate(c.part)
		if err != nil {
			return err
		}
		return f.allocate(c.offset, c.length)
	})
}

func (d *directory) Discard(offset, length int64) error {
	if err := checkChange(d.readOnly, CheckRange(offset, length, directorySize)); err != nil {
		return pathError("discard", d.root.path, err)
	}
	return eachPiece(offset, length, func(c piece) error {
		if f := d.find(c.part); f != nil {
			return f.discard(c.offset, c.length)
		}
		return nil
	})
}

func (d *directory) Sync() error {
	if err := d.syncs.run(d.syncDirty); err != nil {
		return err
	}
	return d.Probe()
}

func (d *directory) syncDirty() error {
	for _, f := range d.allFiles() {
		if err := f.sync(); err != nil {
			return err
		}
	}
	if d.dirty.Swap(false) {
		return d.root.syncEntries()
	}
	return nil
}

func (d *directory) Space() (Space, error) {
	space, err := d.pool.space(d.root)
	if err != nil {
		return Space{}, err
	}
	space.Directory = true
	for _, f := range d.allFiles() {
		held, err := f.held()
		if err != nil {
			return Space{}, err
		}
		space.Held += held
	}
	return space, nil
}

func (d *directory) Probe() error {
	if err := d.root.checkPath(); err != nil {
		return err
	}
	for _, f := range d.allFiles() {
		if err := f.probe(); err != nil {
			return err
		}
	}
	return nil
}

func (d *directory) Close() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	var err error
	for _, f := range d.files {
		err = errors.Join(err, f.close())
	}
	return errors.Join(err, d.root.close())
}

func (d *directory) isAbsent() bool { return len(d.allFiles()) == 0 }

func (d *directory) allFiles() []*file {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return slices.AppendSeq(make([]*file, 0, len(d.files)), maps.Values(d.files))
}

// find returns nil for a file that has not been made.
func (d *directory) find(p part) *file {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return d.files[p]
}

func (d *directory) findOrCreate(p part) (*file, error) {
	if f := d.find(p); f != nil {
		return f, nil
	}
	// A directory that is being emptied must not fill up again.
	if err := d.Probe(); err != nil {
		return nil, err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.files[p] == nil {
		if err := d.openFile(p, unix.O_CREAT|unix.O_EXCL); err != nil {
			return nil, err
		}
		d.dirty.Store(true)
	}
	return d.files[p], nil
}

// openFile adds to d.files, which the caller must have to itself.
func (d *directory) openFile(p part, flags int) error {
	return d.root.use(func(root int) error {
		flags |= accessMode(d.readOnly) | unix.O_NOFOLLOW
		h, err := openAt(root, p.name(), d.pathOf(p), flags)
		if err != nil {
			return err
		}
		f, err := newFile(h, d.readOnly)
		if err == nil {
			d.files[p] = f
		}
		return err
	})
}

func (d *directory) openFiles() error {
	names, err := d.names()
	if err != nil {
		return err
	}
	for _, name := range names {
		p, ok := parsePart(name)
		if !ok {
			continue
		}
		var stat unix.Stat_t
		err := d.root.do("stat "+name+" in", func(root int) error {
			return unix.Fstatat(root, name, &stat, unix.AT_SYMLINK_NOFOLLOW)
		})
		if err != nil {
			return err
		}
		if identify(&stat).kind != unix.S_IFREG {
			return fmt.Errorf("%s has the name of a disk's file but is not a regular file; move it away", d.pathOf(p))
		}
		if err := d.openFile(p, 0); err != nil {
			return err
		}
	}
	return nil
}

func (d *directory) pathOf(p part) string { return filepath.Join(d.root.path, p.name()) }

func (d *directory) names() ([]string, error) {
	if _, err := d.root.descriptor.Seek(0, io.SeekStart); err != nil {
		return nil, err
	}
	return d.root.descriptor.Readdirnames(0)
}
