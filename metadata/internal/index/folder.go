package index

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// leastRoom is the free space below which Badger is not written to: about twice
// what it may write in the background after one Apply.
const leastRoom = 128 << 20

const tablesPrefix = "badger"

func checkRoom(dir string) error {
	if dir == "" {
		return nil
	}
	var stat unix.Statfs_t
	if err := unix.Statfs(dir, &stat); err != nil {
		return fmt.Errorf("%s: %w", dir, err)
	}
	if int64(stat.Bavail)*int64(stat.Bsize) < leastRoom {
		return fmt.Errorf("%s: %w", dir, syscall.ENOSPC)
	}
	return nil
}

// A Folder is where an array's index is kept. It is locked while open.
type Folder struct {
	path string
	lock *os.File
}

// OpenFolder makes and locks a folder. If its filesystem is full or read-only,
// that shows only when an index is asked for.
func OpenFolder(path string) (*Folder, error) {
	f := &Folder{path: path}
	err := f.take()
	if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) || errors.Is(err, syscall.EROFS) {
		return f, nil
	}
	return f, err
}

// take locks the folder, after making it again if it has been removed.
func (f *Folder) take() error {
	if f.lock != nil {
		held, heldErr := f.lock.Stat()
		if found, err := os.Stat(f.path); heldErr == nil && err == nil && os.SameFile(held, found) {
			return nil
		}
		if err := f.Close(); err != nil {
			return err
		}
	}
	if err := os.MkdirAll(f.path, 0o700); err != nil {
		return fmt.Errorf("make the index folder (choose another with --index): %w", err)
	}
	lock, err := os.Open(f.path)
	if err != nil {
		return err
	}
	if err := unix.Flock(int(lock.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		return errors.Join(fmt.Errorf("the index in %s is in use (choose another with --index): %w", f.path, err), lock.Close())
	}
	f.lock = lock
	return nil
}

// Close releases the folder.
func (f *Folder) Close() error {
	lock := f.lock
	if f.lock = nil; lock == nil {
		return nil
	}
	return lock.Close()
}

// Sealed returns the index that was sealed with a stamp, and the note that went
// with it. It returns nil if there is none, or it has changed since.
func (f *Folder) Sealed(stamp string) (*Index, []byte) {
	if f.lock == nil || checkRoom(f.path) != nil {
		return nil, nil
	}
	s, err := f.breakSeal()
	if err != nil || s == nil || s.Stamp != stamp || !f.matches(s) {
		return nil, nil
	}
	x, err := open(filepath.Join(f.path, s.Tables), s.Version)
	if err != nil {
		return nil, nil
	}
	if len(x.db.Tables()) != s.tableCount() { // Badger drops those that its manifest has lost
		x.Discard()
		return nil, nil
	}
	return x, s.Note
}

// Fresh returns an empty index, and removes all others.
func (f *Folder) Fresh() (*Index, error) {
	if err := f.take(); err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(f.path)
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), tablesPrefix) {
			err = errors.Join(err, os.RemoveAll(filepath.Join(f.path, entry.Name())))
		}
	}
	if err := errors.Join(err, checkRoom(f.path)); err != nil {
		return nil, err
	}
	// A new name keeps an index that was discarded from writing into this one.
	dir, err := os.MkdirTemp(f.path, tablesPrefix)
	if err != nil {
		return nil, err
	}
	return open(dir, 1)
}

// Seal closes an index so that Sealed can trust it. If that cannot be done, the
// index is discarded, and the next user makes it anew.
func (f *Folder) Seal(x *Index, stamp string, note []byte) error {
	_ = x.recheck() // guard repeats its error
	x.watcher.stop()
	err := x.guard(func() error { return errors.Join(checkRoom(x.dir), x.db.VerifyChecksum()) })
	if err != nil || x.dir == "" {
		x.Discard()
		return err
	}
	if err := x.guard(x.db.Close); err != nil {
		return err
	}
	return f.writeSeal(&seal{Stamp: stamp, Tables: filepath.Base(x.dir), Version: x.version.Load(), Note: note})
}
