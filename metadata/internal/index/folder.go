package index

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"sxfs/internal/wait"
	"sxfs/metadata/internal/keeper"
)

const tablesPrefix = "badger"

// patience is how long the folder's filesystem may take. It is a variable for tests.
var patience = 30 * time.Second

// A Folder is where an array's index is kept. It is locked while open.
type Folder struct {
	path   string
	cipher Cipher // may be nil
	lock   *os.File
	hung   error // once it is set, lock belongs to the call that hangs
}

// OpenFolder makes and locks a folder. If its filesystem is full or read-only,
// that shows only when an index is asked for. Unless cipher is nil, what it holds is encrypted.
func OpenFolder(path string, cipher Cipher) (*Folder, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	f := &Folder{path: path, cipher: cipher}
	err = f.do(f.take)
	if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) || errors.Is(err, syscall.EROFS) {
		return f, nil
	}
	return f, err
}

// do runs work on the folder. If that hangs, the folder is never used again.
func (f *Folder) do(work func() error) error {
	if f.hung != nil {
		return f.hung
	}
	err := inTime(f.path, work)
	if errors.Is(err, errHung) {
		f.hung = err
	}
	return err
}

var errHung = errors.New("has not answered")

// inTime runs work on a folder, and gives up waiting if it hangs.
func inTime(dir string, work func() error) error {
	var err error
	if wait.ForAwake(patience, func() { err = work() }) {
		return err
	}
	return fmt.Errorf("the index folder %s %w for %v", dir, errHung, patience)
}

// take locks the folder, after making it again if it has been removed.
func (f *Folder) take() error {
	if f.lock != nil {
		held, heldErr := f.lock.Stat()
		if found, err := os.Stat(f.path); heldErr == nil && err == nil && os.SameFile(held, found) {
			return nil
		}
		if err := f.unlock(); err != nil {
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
	if f.hung != nil || f.lock == nil {
		return nil
	}
	return f.unlock()
}

func (f *Folder) unlock() error {
	lock := f.lock
	f.lock = nil
	return lock.Close()
}

// Sealed returns the index that was sealed with a stamp, and the note that went
// with it, or nil if there is none. Damage to it shows when that part is read.
func (f *Folder) Sealed(stamp string) (*Index, []byte) {
	if f.lock == nil {
		return nil, nil
	}
	var s *seal
	if err := f.do(func() (err error) { s, err = f.breakSeal(); return err }); err != nil || s == nil || s.Stamp != stamp {
		return nil, nil
	}
	x, err := f.open(filepath.Join(f.path, s.Tables), s.Top, s.LastPage)
	if err != nil {
		return nil, nil
	}
	return x, s.Note
}

func (f *Folder) open(dir string, top link, lastPage uint64) (*Index, error) {
	k, err := keeper.Start(dir)
	if err != nil {
		return nil, err
	}
	x := newIndex(dir, newPages(k, newStorage(f.cipher), lastPage), top)
	x.kept = x.View()
	if _, err := x.load(top); err != nil {
		x.Discard()
		return nil, err
	}
	return x, nil
}

// Clear removes the files of the indexes that were discarded.
func (f *Folder) Clear() error {
	return f.do(func() error {
		if err := f.take(); err != nil {
			return err
		}
		entries, err := os.ReadDir(f.path)
		for _, entry := range entries {
			// The process that had one may have made another file as it was killed.
			if old := filepath.Join(f.path, entry.Name()); strings.HasPrefix(entry.Name(), tablesPrefix) && os.RemoveAll(old) != nil {
				err = errors.Join(err, os.RemoveAll(old))
			}
		}
		return err
	})
}

// Fresh returns an empty index, and removes all others.
func (f *Folder) Fresh() (*Index, error) {
	if err := f.Clear(); err != nil {
		return nil, err
	}
	var dir string // a new name, so that such a process cannot write into this one
	if err := f.do(func() (err error) { dir, err = os.MkdirTemp(f.path, tablesPrefix); return err }); err != nil {
		return nil, err
	}
	return f.open(dir, link{}, 0)
}

// Seal closes an index, which has no views, so that Sealed can trust it. If that
// cannot be done, the next user makes it anew.
func (f *Folder) Seal(x *Index, stamp string, note []byte) error {
	defer x.Discard()
	if x.Err() != nil || x.dir == "" {
		return x.Err()
	}
	top := x.versions[len(x.versions)-1].top
	if err := x.pages.writeBack(x.advance(top, nil), 0); err != nil {
		return err
	}
	if err := x.pages.keeper.Close(); err != nil {
		return err
	}
	s := &seal{pageFormat, stamp, filepath.Base(x.dir), top, x.pages.last, note}
	return f.do(func() error { return writeFile(x.pages.storage, f.sealPath(), sealName, s) })
}
