package index

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"sxfs/metadata/internal/keeper"
)

// markName is a file among Badger's, so that whoever removes those removes it too.
const markName = "mark"

// A mark vouches for one version of an index that is in use, as a seal does for a closed
// one. It is written once that version's pages are durable, and none of them is deleted
// until the next mark is durable. Should one be lost all the same, that shows when it is read.
type mark struct {
	Format   int
	Stamp    string
	Top      link
	LastPage uint64
	Garbage  []uint64 // pages of earlier versions that Badger may still have
	Note     []byte
	Summary  []byte
}

// Outdated is about how many pages of the last mark have been replaced. It also tells whether
// the index has yet to get its first mark since it was opened. One in memory needs none.
func (x *Index) Outdated() (pages int, first bool) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.kept == nil {
		return 0, false
	}
	for _, v := range x.versions[slices.Index(x.versions, x.kept.version):] {
		pages += len(v.replaced)
	}
	return pages, !x.marked
}

// Mark holds on to the index as it is now, with no I/O. It must not run beside Apply.
//
// The function that it returns makes that what Marked finds, with the Summary that summarize
// gives, and may run beside anything but Seal. It must be called, and return before the next
// Mark. If it fails, the index is damaged.
func (x *Index) Mark(stamp string, note []byte, summarize func(*View) ([]byte, error)) (write func() error) {
	if x.dir == "" {
		return func() error { return nil }
	}
	view, deletions := x.View(), x.pages.takeDeletions()
	m := &mark{pageFormat, stamp, view.version.top, view.version.lastPage, x.onlyInOldVersions(), note, nil}
	return func() (err error) {
		m.Summary, err = summarize(view)
		if err == nil {
			err = x.pages.write(deletions, slices.Sorted(slices.Values(x.pages.unwrittenUnder(nil, m.Top))))
		}
		if err == nil {
			err = inTime(x.dir, func() error { return x.writeMark(m) })
		}
		if err != nil {
			return x.Condemn(err)
		}
		x.mu.Lock()
		defer x.mu.Unlock()
		x.catchingUp.Store(false)
		x.kept.version.readers--
		x.kept, x.marked, x.Summary = view, true, m.Summary
		return nil
	}
}

// SinceSummary visits the records with a prefix that the view has gained (+1) and lost (-1)
// since the index's Summary, and some others as both. With no Summary, all are gained.
func (v *View) SinceSummary(prefix string, visit func(key string, value []byte, sign int)) error {
	if v.Index.Summary == nil {
		return v.Scan(prefix, prefix, withSign(visit, +1))
	}
	return v.changesSince(v.Index.kept, prefix, visit)
}

func (x *Index) onlyInOldVersions() (numbers []uint64) {
	x.mu.Lock()
	defer x.mu.Unlock()
	for _, v := range x.versions {
		numbers = append(numbers, v.replaced...)
	}
	return numbers
}

func (x *Index) writeMark(m *mark) error {
	path := filepath.Join(x.dir, markName)
	next := path + ".new"
	if err := errors.Join(x.pages.keeper.Sync(), writeFile(x.pages.storage, next, markName, m), keeper.SyncPath(next)); err != nil {
		return err
	}
	return errors.Join(os.Rename(next, path), keeper.SyncPath(x.dir))
}

// Unmark sees to it that Marked does not find the index. It must not run beside a mark's write.
func (x *Index) Unmark() error {
	if x.dir == "" {
		return nil
	}
	err := inTime(x.dir, func() error { return os.Remove(filepath.Join(x.dir, markName)) })
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

// Marked returns the index as it was at its last mark, with that mark's stamp and note,
// or nil if there is none. Damage to it shows when that part is read.
func (f *Folder) Marked() (x *Index, stamp string, note []byte, err error) {
	if f.lock == nil {
		return nil, "", nil, nil
	}
	var (
		dir string
		m   *mark
	)
	if err := f.do(func() (err error) { dir, m, err = f.findMark(); return err }); err != nil || m == nil {
		return nil, "", nil, err
	}
	x, err = f.open(dir, m.Top, m.LastPage)
	if err != nil {
		return nil, "", nil, err
	}
	x.Summary = m.Summary
	x.catchingUp.Store(true)
	x.pages.forget(m.Garbage)
	if err := x.pages.keeper.Trim(m.LastPage); err != nil {
		x.Discard()
		return nil, "", nil, err
	}
	return x, m.Stamp, m.Note, nil
}

func (f *Folder) findMark() (dir string, m *mark, err error) {
	entries, err := os.ReadDir(f.path)
	for _, entry := range entries {
		if !strings.HasPrefix(entry.Name(), tablesPrefix) {
			continue
		}
		dir = filepath.Join(f.path, entry.Name())
		stored, err := os.ReadFile(filepath.Join(dir, markName))
		if errors.Is(err, fs.ErrNotExist) {
			continue
		}
		if err != nil {
			return "", nil, err
		}
		m = new(mark)
		if !decodeFile(newStorage(f.cipher), markName, stored, m) || m.Format != pageFormat {
			return "", nil, fmt.Errorf("the mark in %s is damaged, or of another format", dir)
		}
		return dir, m, nil
	}
	return "", nil, err
}
